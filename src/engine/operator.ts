import type { Event } from '../core/events.js';
import type { Resolution } from '../core/facts.js';
import { runNumberOf } from '../core/ids.js';
import { isResolvedForward, whyNoResolve, whyNoUndo } from '../core/repair.js';
import { nameOf, type RunState, type StepState } from '../core/state.js';
import { endingOf } from '../core/status.js';
import { childIdOf } from '../core/task.js';
import { AmendsError } from '../errors.js';
import type { NodeCode } from '../plan/code.js';
import type { Repair, ResolveRequest } from '../rpc/service.js';
import type { Types } from '../values/classes.js';
import { didYouMean } from '../values/did-you-mean.js';
import { checkGiven } from '../worker/validate.js';
import type { EngineContext } from './context.js';
import type { Send } from './coordinator/coordinator.js';
import { definitionFor, refuse } from './requests.js';

/** An operator's repairs to a run. Each resolves once it is on disk. */
export class Operator {
  constructor(private readonly engine: EngineContext) {}

  async retry({ id, token }: Repair): Promise<void> {
    const seen = await this.#look(id, token, (run) => {
      if (run.ended) throw refuse(run, `has ended as ${endingOf(run)}, so it has nothing to retry.`);
      return run;
    });
    if (!seen) return;
    await this.#retryChildren(seen, token);
    await this.#change(id, token, (run) => (run.ended ? undefined : { type: 'retry', token }));
  }

  async resolve({ id, token, step: name, refused, output }: ResolveRequest): Promise<void> {
    let outcome: Resolution =
      refused === undefined ? { type: 'succeeded' } : { type: 'refused', error: { name: 'Refusal', message: refused } };
    // The handler that is stuck, since a step can be stuck on its commit by the time its output has been checked.
    const check = (run: RunState, handler?: { is: StepState['handler'] }) => {
      const step = stepNamed(run, name);
      const why =
        handler && handler.is !== step.handler
          ? `has moved on from "${name}". Nothing was changed.`
          : whyNoResolve(run, step, outcome);
      if (why) throw refuse(run, why);
      return step;
    };
    const seen = await this.#look(id, token, (run) => {
      const step = check(run);
      const hasOutput = refused === undefined && isResolvedForward(step);
      return { is: step.handler, code: hasOutput ? this.#codeOf(run, step.plan.id) : undefined };
    });
    if (!seen) return;
    if (seen.code)
      outcome = {
        type: 'succeeded',
        output: await checkGiven(seen.code.step?.output, output, `The output of "${name}"`, seen.code.types),
      };
    await this.#change(id, token, (run) => ({ type: 'resolve', token, node: check(run, seen).id, outcome }));
  }

  undo(id: string): Promise<void> {
    return this.#change(id, undefined, (run) => {
      refuseIfChild(run, 'Undo');
      if (run.commitDecision === 'undo') return undefined;
      const why = whyNoUndo(run);
      if (why) throw refuse(run, why);
      if (!this.engine.plans.isInspecting) definitionFor(this.engine, run);
      return { type: 'undo' };
    });
  }

  /** A run that is stuck on a child has nothing of its own to try again. */
  async #retryChildren(run: RunState, token: string): Promise<void> {
    const { coordinator } = this.engine;
    const parent = runNumberOf(run.started.nonce);
    const isDue = (child: RunState) =>
      child.started.parent?.number === parent && !child.ended && !child.repairs?.has(token);
    for (const number of await coordinator.unfinished.among(run.nodes.flatMap((node) => childIdOf(run, node) ?? []))) {
      const child = await coordinator.withRun(number, ({ state }) => state);
      if (!isDue(child)) continue;
      await this.#retryChildren(child, token);
      await coordinator.withRun(number, ({ state }, send) => isDue(state) && send({ type: 'retry', token }));
    }
  }

  /** Resolves to nothing if the request has been carried out already. Either that or a refusal waits for the disk. */
  async #look<Seen>(
    id: string,
    token: string | undefined,
    look: (run: RunState, send: Send) => Seen,
  ): Promise<Seen | undefined> {
    const { coordinator, store } = this.engine;
    try {
      return await coordinator.withRun(id, ({ state }, send) => {
        coordinator.throwIfClosed();
        return token !== undefined && state.repairs?.has(token) ? undefined : look(state, send);
      });
    } finally {
      await store.synced();
    }
  }

  async #change(id: string, token: string | undefined, eventFor: (run: RunState) => Event | undefined): Promise<void> {
    await this.#look(id, token, (run, send) => {
      const event = eventFor(run);
      if (event) send(event);
    });
  }

  #codeOf(run: RunState, node: number): NodeCode & { types: Types } {
    const { code, values } = definitionFor(this.engine, run);
    return { ...code[node], types: values.types };
  }
}

export function refuseIfChild(run: RunState, verb: 'Cancel' | 'Undo'): void {
  const { parent } = run.started;
  if (parent) throw refuse(run, `is the child "${parent.step}" of run "${parent.id}". ${verb} that run instead.`);
}

function stepNamed(run: RunState, name: string): StepState {
  const node = run.nodes.find((each) => each.plan.name !== undefined && nameOf(each) === name);
  if (node?.isStep) return node;
  if (node) throw refuse(run, `cannot be told what "${name}" decides. Deploy a callback that works, and retry.`);
  const stuck = run.nodes.filter((each) => each.stuck !== undefined).slice(0, 10);
  const hint = stuck.length > 0 ? ` It is stuck on ${stuck.map((each) => `"${nameOf(each)}"`).join(', ')}.` : '';
  const guess = didYouMean(name, [...stuck.map(nameOf), ...run.layout.flatMap((each) => each.name ?? [])]);
  throw new AmendsError('InvalidOptionError', `Run "${run.started.id}" has no step "${name}".${hint}${guess}`);
}
