import type { RunDescription } from '../api/types.js';
import { addressOf, copiesAt, roundsOf } from '../core/copies.js';
import { readingOf } from '../core/defaults.js';
import { makeKey, makeStepName } from '../core/ids.js';
import { outputOf } from '../core/outputs.js';
import { maySucceed, nameOf, type NodeState, type RunState } from '../core/state.js';
import { AmendsError } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import { ROLES } from '../plan/kinds.js';
import { depthOf } from '../plan/layout.js';
import { stored, type Stored } from '../rpc/stored.js';
import { didYouMean } from '../values/did-you-mean.js';
import { withoutGaps } from '../values/without-gaps.js';
import type { LoadedRun } from './load-run.js';
import { stateOf, tokenOf } from './view.js';

export function describeRun({ summary, state: run }: LoadedRun): Stored<RunDescription> {
  const { id, workflow, version, status, reason } = summary;
  const describe = (node: NodeState): RunDescription['steps'][string] =>
    withoutGaps({
      state: stateOf(node),
      key: node.isStep && ROLES[node.kind].forward ? makeKey(run.started.nonce, node.id) : undefined,
      output: (node.isStep ? node.output : node.state) ?? outputOf(node) ?? undefined,
      token: node.isStep ? tokenOf(node) : undefined,
    });
  const steps = run.nodes
    .filter(({ plan }) => plan.name !== undefined)
    .map((node) => [nameOf(node), describe(node)] as const);
  return stored<RunDescription>({
    ...withoutGaps({ id, workflow, version, status, reason }),
    input: run.started.input,
    labels: {},
    steps: Object.fromEntries(steps),
  });
}

/** Gives a step's output once it has succeeded, and nothing while it still may. Throws once it cannot. */
export function outputOfStep(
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
