import { addressOf, copiesAt, roundsOf } from '../core/copies.js';
import { readingOf } from '../core/defaults.js';
import { makeStepName } from '../core/ids.js';
import { outputOf } from '../core/outputs.js';
import { maySucceed, type RunState } from '../core/state.js';
import type { EngineContext } from '../engine/context.js';
import type { Run } from '../engine/run.js';
import { waitFor } from '../engine/wait.js';
import { AmendsError, isAmendsError, present } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import { depthOf } from '../plan/layout.js';
import type { OutputRequest } from '../rpc/service.js';
import { stored, type Stored } from '../rpc/stored.js';
import { didYouMean } from '../values/did-you-mean.js';
import { loadRun } from './load-run.js';

/** Resolves once a step has succeeded, and rejects once it no longer can. Call it inside `withRun`. */
export async function awaitOutput(
  engine: EngineContext,
  run: Run,
  { id, step, hide }: OutputRequest,
  signal: AbortSignal | undefined,
): Promise<Stored<{ output: unknown }>> {
  const hasSecrets = hide && engine.plans.marks(run.state.started).length > 0;
  try {
    const answer = await waitFor(engine, run, (state) => outputOfStep(state, step, run.definition), signal);
    if (!hasSecrets) return answer;
  } catch (error) {
    if (!isAmendsError(error, 'RunStateError')) throw error;
    // That a step can no longer succeed is news too, and must be on disk before it is told.
    await engine.store.synced();
    if (!hasSecrets) throw error;
  }
  // The hidden copy comes to the same verdict. It gets no defaults, since one may be the value of a hidden field.
  const { state } = await loadRun(engine, id, { hide: true });
  return present(outputOfStep(state, step, undefined), 'the verdict of a step');
}

/** Gives a step's output once it has succeeded, and nothing while it still may. Throws once it cannot. */
function outputOfStep(
  run: RunState,
  name: string,
  definition: Definition | undefined,
): Stored<{ output: unknown }> | undefined {
  const { id } = run.started;
  const address = addressOf(run.layout, name);
  if (!address) {
    const guess = didYouMean(
      name,
      run.layout.flatMap((node) => node.name ?? []),
    );
    throw new AmendsError('InvalidOptionError', `Run "${id}" has no step "${name}".${guess}`);
  }
  const depth = depthOf(run.layout, address.plan);
  if (address.items.length < depth) {
    const example = makeStepName(
      address.plan.name ?? '',
      Array.from({ length: depth }, (_, place) => address.items[place] ?? 0),
    );
    throw new AmendsError(
      'InvalidOptionError',
      `Run "${id}" has a "${name}" for each item or round. Name one, as "${example}".`,
    );
  }
  const [node] = copiesAt(run, address);
  if (node?.plan === address.plan && node.status === 'succeeded')
    return stored({ output: outputOf(node, readingOf(run, definition)) });
  if (node && maySucceed(node)) return undefined;
  const error = node?.status === 'failed' ? node.error : ((node?.isStep ? node.cause : undefined) ?? run.error);
  const hasForgotten =
    run.root.plan.hasLoop &&
    run.nodes.some((one) => !one.isStep && one.kind === 'loop' && roundsOf(one) > one.members.length);
  const why = error
    ? `: ${error.message}`
    : node
      ? ', since the plan has gone another way.'
      : `, since there is no such item or round${hasForgotten ? ', or it has been forgotten' : ''}.`;
  throw new AmendsError('RunStateError', `"${name}" of run "${id}" will have no output${why}`);
}
