import type { Handler } from '../plan/code.js';
import type { WindowForm } from '../time/window.js';
import type { Encoded } from '../values/encoding.js';
import type { ErrorInfo } from '../values/error-info.js';
import type { NodeId } from './ids.js';

export type { Handler };

/** What only an operator can remove. Meanwhile the step is stuck, and is either `retrying` or `held`. */
export type Obstacle = 'retrying' | 'held';

/** How an attempt ended. */
export type Outcome =
  /** `ensured`: the step has an `ensures`, and it holds. */
  | { type: 'succeeded'; output?: Encoded; ensured?: true }
  /** The effect happened, but its output fails its schema or cannot be stored, or is here and fails `ensures`. */
  | { type: 'invalid'; error: ErrorInfo; output?: Encoded }
  | { type: 'refused'; error: ErrorInfo }
  | { type: 'deferred'; after?: number; error?: ErrorInfo; obstacle?: Obstacle }
  /** `after`: the site has asked not to be called again any sooner. */
  | { type: 'unknown'; error: ErrorInfo; after?: number }
  /** The call has been made, and its outcome will come from outside. With `clash`, the token is not this step's to use. */
  | { type: 'pending'; token: string; timeout: number; clash?: string }
  /** The handler is known not to have been called. */
  | { type: 'skipped' };

export type Effect = Extract<Outcome, { type: 'succeeded' | 'invalid' }>;

export type PendingOutcome = Extract<Outcome, { type: 'pending' }>;

/** The outcome that a token stands for. */
export type Completion = Effect | Extract<Outcome, { type: 'refused' }>;

/** An operator's word on a stuck step. */
export type Resolution = Extract<Outcome, { type: 'succeeded' | 'refused' }>;

/** Another run, which a step waits for, and where the two meet. */
export interface Blocker {
  run: string;
  domain: string;
  site?: string;
  key?: string;
}

export interface Signal {
  token: string;
  name: string;
  payload: Encoded;
  /** The sender's name for it, by which a second delivery is known. From format 2, as are those below. */
  id?: string;
  /** The indexes of the item or round that it is meant for, the outermost first. */
  items?: number[];
  /** No step could take it. */
  unused?: true;
}

export interface Started {
  type: 'started';
  at: number;
  id: string;
  workflow: string;
  version: number;
  /** The fingerprint of the workflow's name, version and shape. */
  plan: string;
  /** Unique to this run among all runs of all logs. Keys are made from it. */
  nonce: string;
  input: Encoded;
  /** The fingerprint of the input as it was given, if the schema changed it. */
  given?: string;
  /** The fingerprint of the fields that the workflow's schemas had. From format 2. */
  fields?: string;
  /** When the run is to begin, if that was given. From format 2. */
  beginsAt?: number;
  deadline?: number;
  /** The span that its other spans hang from, if it is traced. */
  trace?: string;
  /** The run and step that started this one, if it is a child. `root` is its topmost ancestor, unless that is its parent. */
  parent?: { number: number; id: string; step: string; root?: number };
}

/**
 * What the log holds. This is a stored format: a released fact keeps its meaning for good.
 * `node` is a node's id. Ids are given out from 0: first to the nodes of the shape outside any `each` or loop, in
 * preorder, and then to those of each item or round as it is made. In a run that has a loop, the facts of old rounds are
 * taken out, so a fact that makes nodes says the `first` of their ids. `task` counts the dispatches of one step.
 */
export type Fact =
  | Started
  /** The time has come for a run that has a `beginsAt`. From format 2. */
  | { type: 'began'; at: number }
  /** A cancel, the deadline, a broken callback or isolation asks the run to abort. */
  | { type: 'stopping'; at: number; error: ErrorInfo }
  /** The point of no return. */
  | { type: 'committing'; at: number }
  | { type: 'aborting'; at: number; error: ErrorInfo }
  | { type: 'ended'; at: number; value?: number }
  /** What a step's window callback returned. */
  | { type: 'window'; at: number; node: NodeId; window: WindowForm }
  | {
      type: 'waiting';
      at: number;
      node: NodeId;
      for: 'window' | 'retry' | 'sleep' | 'signal' | 'run';
      until?: number;
      on?: Blocker;
    }
  /** The verdict of a step's `requires`. */
  | { type: 'required'; at: number; node: NodeId; holds: boolean }
  /**
   * A sleep is over, or a signal step takes the next payload that is meant for it. In a run that has a loop, it says the
   * token of the signal that it `took`. If that signal has been forgotten since, its `payload` is here.
   */
  | { type: 'woke'; at: number; node: NodeId; took?: string; payload?: Encoded }
  /** What the `value` of a compute step returned. From format 2. */
  | { type: 'computed'; at: number; node: NodeId; output: Encoded }
  /** A notify step has given up, and the run goes on without it. From format 2. */
  | { type: 'waived'; at: number; node: NodeId; error: ErrorInfo }
  | { type: 'dispatched'; at: number; node: NodeId; task: number; handler: Handler; attempt: number }
  /** The task has not started, and now will not without a `claimed` fact, so losing it costs nothing. */
  | { type: 'queued'; at: number; node: NodeId }
  | { type: 'claimed'; at: number; node: NodeId; by: string }
  | { type: 'answered'; at: number; node: NodeId; outcome: Outcome }
  /** An attempt that had been given up as unknown took effect after all, or from format 2, is pending. */
  | { type: 'late'; at: number; node: NodeId; task: number; outcome: Effect | PendingOutcome }
  /** The outcome of a token has come. A refusal after its success changes nothing. From format 2. */
  | { type: 'completed'; at: number; node: NodeId; token: string; outcome: Completion }
  /** With no reason: a child run that was stuck no longer is. */
  | { type: 'stuck'; at: number; node: NodeId; reason?: string }
  | { type: 'failed'; at: number; node: NodeId; error: ErrorInfo }
  /** Another run has the step's key for an id, so its child gets this one. From format 2. */
  | { type: 'childNamed'; at: number; node: NodeId; id: string }
  /** The child of a step that acts as a pivot is past its point of no return, and so its parent is too. From format 2. */
  | { type: 'childCommitting'; at: number; node: NodeId }
  /** A graph or a `choose` starts its member `node`. */
  | { type: 'admitted'; at: number; node: NodeId }
  /** The graph `node` is in an acceptable state. */
  | { type: 'accepted'; at: number; node: NodeId }
  /** What the `over` of an `each` returned. */
  | { type: 'expanded'; at: number; node: NodeId; items: Encoded[]; first?: NodeId }
  /**
   * A loop begins the round `index` with this state, and `forgets` those earlier ones. `forgotEffects`: this or some
   * other round of the run has been forgotten with an effect that stands. From format 2.
   */
  | {
      type: 'round';
      at: number;
      node: NodeId;
      index: number;
      first: NodeId;
      state: Encoded;
      forgets?: number[];
      forgotEffects?: true;
    }
  /** A loop's `until` holds for this state. From format 2. */
  | { type: 'looped'; at: number; node: NodeId; state: Encoded }
  /** The output of a step, or with no `step` the input, lacks fields that a deploy has made required. From format 2. */
  | { type: 'lacking'; at: number; step?: string; fields: string[] }
  // In these three, a `token` is unique to one request, so that a repeat of it can be told from a second one.
  | ({ type: 'signalled'; at: number } & Signal)
  | { type: 'retried'; at: number; token: string }
  | { type: 'resolved'; at: number; token: string; node: NodeId; outcome: Resolution }
  /** A run that had committed is to be undone. `cause` is what dropped the step that it is the child of. */
  | { type: 'undoing'; at: number; cause?: ErrorInfo };

export type FactOf<Type extends Fact['type']> = Extract<Fact, { type: Type }>;

/** The name of the error of an attempt whose process died, or was cut off. */
export const TASK_LOST = 'TaskLostError';

export function isLost(outcome: Outcome): boolean {
  return outcome.type === 'unknown' && outcome.error.name === TASK_LOST;
}

export function isEffect(outcome: Outcome): outcome is Effect {
  return outcome.type === 'succeeded' || outcome.type === 'invalid';
}

const IS_FORWARD: Readonly<Record<Handler, boolean>> = {
  run: true,
  prepare: true,
  resolve: true,
  compensate: false,
  commit: false,
  abort: false,
};

/** Whether a handler makes its step's effect, rather than confirming or undoing it. */
export function isForward(handler: Handler | undefined): boolean {
  return handler !== undefined && IS_FORWARD[handler];
}

/** An effect that comes late makes an irreversible step stuck with no fact of its own. */
export function mayMakeStuck(fact: Fact): fact is FactOf<'stuck' | 'late' | 'completed'> {
  return fact.type === 'stuck' || ((fact.type === 'late' || fact.type === 'completed') && isEffect(fact.outcome));
}
