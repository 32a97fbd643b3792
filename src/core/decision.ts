import { present } from '../errors.js';
import type { StepCode } from '../plan/code.js';
import type { Definition } from '../plan/workflow.js';
import { apply } from './apply.js';
import type { Fact, Handler, Blocker } from './facts.js';
import { isRepeat } from './repeats.js';
import type { NodeState, RunState, StepState } from './state.js';
import type { Task } from './task.js';

/** What the coordinator must do, once the facts decided with it are on disk. */
export type Command =
  | { type: 'dispatch'; task: Task }
  /** Find out what became of a task that an earlier coordinator dispatched. */
  | { type: 'adopt'; task: Task; claimedBy: string | undefined }
  | { type: 'abort'; id: string }
  /** There is more to decide. Send a `continue` event once other work has had a turn. */
  | { type: 'continue' }
  /** Send a `timer` event then, in place of any that was set for the node before. No node means the run itself. */
  | { type: 'timer'; node: number | undefined; at: number };

export interface Decision {
  readonly facts: Fact[];
  readonly commands: Command[];
  /** Every fact is one more turn of a loop that could go on for ever. See `repeats.ts`. */
  repeats: boolean;
}

/** Admission control: what stands between one run and the others. A run outside every domain has none. */
export interface Admission {
  /**
   * Whether a handler may be dispatched now. With no handler: whether the step may take its run past the point of no
   * return. After anything but `go`, it has the step put back on the agenda when it is worth asking again.
   */
  ask(run: RunState, step: StepState, handler: Handler | undefined): 'go' | 'hold' | Blocker;
  /** Called each time the step has been given whatever it needs. */
  stepDecided(run: RunState, step: StepState): void;
}

export interface Environment {
  readonly now: number;
  /** Without it, what happens to a run is recorded and nothing is decided. */
  readonly definition: Definition | undefined;
  /** The coordinator is closing, so nothing more is dispatched. */
  readonly draining: boolean;
  readonly admission?: Admission;
  /** How many nodes one decision may attend to. Without it there is no limit. */
  readonly maxNodes?: number;
  /** For how long after its round a late success still counts. Without it, for ever. */
  readonly retention?: number;
  /** In place of `ROUNDS_KEPT`, so that a simulation can forget rounds without going through hundreds. */
  readonly roundsKept?: number;
}

/** One decision in the making. */
export interface Draft extends Decision, Environment {
  readonly run: RunState;
}

export function record(draft: Draft, fact: Fact): void {
  draft.repeats &&= isRepeat(draft.run, fact);
  draft.facts.push(fact);
  apply(draft.run, fact);
}

export function codeOf(draft: Draft, step: StepState): StepCode {
  return present(draft.definition?.code[step.plan.id]?.step, 'the code of a step');
}

export function markStuck(draft: Draft, node: NodeState, reason: string | undefined): void {
  if (node.stuck !== reason) record(draft, { type: 'stuck', at: draft.now, node: node.id, reason });
}

/** Asks admission control, and logs whom the step waits for whenever that changes. */
export function isAdmitted(draft: Draft, step: StepState, handler: Handler | undefined): boolean {
  const on = draft.admission?.ask(draft.run, step, handler) ?? 'go';
  if (typeof on === 'object' && step.wait?.on?.run !== on.run) {
    record(draft, { type: 'waiting', at: draft.now, node: step.id, for: 'run', on });
  }
  return on === 'go';
}
