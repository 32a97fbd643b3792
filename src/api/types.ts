import type { Handler } from '../core/facts.js';
import type { RunStatus } from '../core/status.js';
import type { Workflow } from '../plan/workflow.js';
import type { Duration } from '../time/duration.js';
import type { ErrorInfo } from '../values/error-info.js';

export type RunResult<Output = unknown> =
  | {
      status: 'committed';
      output: Output;
      /** The output of each step whose effect stands, by step name. */
      kept: Record<string, unknown>;
      /** The worth of the value tier in which the run ended. */
      value: number;
      startedAt: Date;
      endedAt: Date;
    }
  | { status: 'aborted'; error: ErrorInfo; startedAt: Date; endedAt: Date }
  | { status: 'undone'; startedAt: Date; endedAt: Date };

export interface CancelResult {
  /**
   * - `cancelled`: the run aborts, or already has.
   * - `void`: the run is past its point of no return, and commits.
   * - `pending`: the request is on disk, but a pivot is pending or stuck, or the run lacks its definition.
   */
  status: 'cancelled' | 'void' | 'pending';
  message: string;
}

export interface SignalResult {
  /**
   * - `delivered`: a step has taken it.
   * - `kept`: a step may yet take it.
   * - `unused`: none can.
   * - `repeated`: the run has had a signal with this `id`, and nothing has changed.
   */
  status: 'delivered' | 'kept' | 'unused' | 'repeated';
}

export interface CompleteResult {
  /**
   * - `applied`: the step has taken it.
   * - `kept`: no step has the token yet. It is applied when one has, within 24 hours.
   * - `repeated`: that verdict is already known, and nothing has changed.
   */
  status: 'applied' | 'kept' | 'repeated';
}

/** A later release may add states. */
export type StepStatus =
  | 'pending' // not started, and still may
  | 'unused' // not started, and never will
  | 'waiting'
  | 'running'
  | 'awaiting' // its handler has returned pending(), and the outcome has not come
  | 'held' // prepared, and not yet committed
  | 'succeeded'
  | 'failed'
  | 'undoing'
  | 'undone'
  | 'stuck';

export interface RunDescription {
  id: string;
  workflow: string;
  version: number;
  status: RunStatus;
  /** Why the run is stuck or waiting. */
  reason?: string;
  input: unknown;
  labels: Record<string, string>;
  /** By name, as `reserve` or `scan[1]`. The `output` of a loop is its present state. */
  steps: Record<string, { state: StepStatus; key?: string; output?: unknown; token?: string }>;
}

export interface HistoryEntry {
  at: Date;
  /** A later release may add types. */
  type:
    // The run:
    | 'started'
    | 'began' // the time has come that start() was given as `at`
    | 'stopping' // a cancel, the deadline, a broken callback or isolation asks it to abort
    | 'committing' // the point of no return
    | 'aborting'
    | 'committed'
    | 'aborted'
    | 'undoing' // undo() was called
    | 'undone'
    | 'retried' // retry() was called
    | 'warning' // the input, or the output of `step`, lacks a field that `error` names
    // A step:
    | 'waiting'
    | 'checked' // the verdict is in `requires`
    | 'failed'
    | 'waived' // a notify step has given up, and the run goes on
    | 'stuck'
    | 'completed' // the outcome of `token` has come, with an `output` or an `error`
    | 'resolved' // by an operator, with an `output` or an `error`
    | 'signalled' // the payload is in `output`
    | 'decided' // `output` is the option that a choose picked, or how many items an each has
    | 'round' // a loop begins the round `round`, with the state in `output`
    // An attempt:
    | 'dispatched'
    | 'queued' // no worker has taken it yet
    | 'claimed'
    | 'succeeded'
    | 'refused'
    | 'pending' // the handler returned pending(), with `token`
    | 'deferred' // the handler threw RetryLater
    | 'unknown'
    | 'invalid' // the effect happened, but the output is bad
    | 'skipped'; // the handler was never called
  step?: string;
  handler?: Handler;
  attempt?: number;
  output?: unknown;
  error?: ErrorInfo;
  token?: string;
  /** On `round`: its index, from 0. */
  round?: number;
  /** On `signalled`: the sender's id for it. */
  id?: string;
  /** On `waiting`: for what, and until when. On `pending`, and on `started` with `at`: until when. */
  for?: 'window' | 'retry' | 'sleep' | 'signal' | 'run';
  until?: Date;
  /** On `waiting` for a run: which one, and where the two meet. */
  on?: { run: string; domain: string; site?: string; key?: string };
  /** The verdict of the step's predicate of this name. That of `ensures` comes with the attempt's ending. */
  requires?: boolean;
  ensures?: boolean;
  /** The attempt had already been given up as unknown when this answer came. */
  late?: true;
  /** On `started`, in a child run: the id of its parent. */
  parent?: string;
  /** On `dispatched`, for a child step: the id of its run. */
  child?: string;
}

export interface RunSummary {
  id: string;
  workflow: string;
  version: number;
  status: RunStatus;
  startedAt: Date;
  endedAt?: Date;
  /** Why the run is stuck or waiting. */
  reason?: string;
}

export interface StuckStep {
  runId: string;
  workflow: string;
  version: number;
  step: string;
  reason: string;
}

export interface ListOptions {
  status?: RunStatus;
  workflow?: string;
  /** Only runs that started at this time or later. */
  since?: Date;
  /** Only runs that started before this time. */
  until?: Date;
  /** How many runs to return, from 1 to 10,000. Default 100. */
  limit?: number;
  /** The id of the last run of the previous page. */
  after?: string;
}

export interface Run<Output = unknown> {
  readonly id: string;
  /** Waits for the run to end, however long it is stuck. `signal` ends the wait, not the run. */
  result(options?: { signal?: AbortSignal }): Promise<RunResult<Output>>;
  status(): Promise<RunStatus>;
  history(): Promise<HistoryEntry[]>;
  /** Where the run and each of its steps stand. */
  describe(): Promise<RunDescription>;
  /**
   * Waits for a step to succeed, and rejects with `RunStateError` once it no longer can. The step may still be undone
   * later. `signal` ends the wait.
   */
  outputOf(step: string, options?: { signal?: AbortSignal }): Promise<unknown>;
  /** Asks the run to abort. While a pivot is executing, this waits for its answer. */
  cancel(): Promise<CancelResult>;
  // Each of these resolves once the request is on disk. `result()` waits for what follows from it.
  /** With options, it says what became of the signal. A second one with the same `id` changes nothing. */
  signal(name: string, payload: unknown, options: { id?: string }): Promise<SignalResult>;
  /** Gives a signal step its payload. One that comes early is kept. `name` may be one item's or round's, as `scan[1]`. */
  signal(name: string, payload?: unknown): Promise<void>;
  /** Makes the next attempt of every step that is stuck or waits to be retried, now. */
  retry(): Promise<void>;
  /** States what became of a stuck step. For a stuck commit or undo, `{ output: undefined }` says it was done by hand. */
  resolve(step: string, outcome: { output: unknown } | { refused: string | true }): Promise<void>;
  /** Compensates a run that has committed. It is refused if the run kept anything irreversible. */
  undo(): Promise<void>;
}

export interface StartOptions {
  /** Makes the start safe to repeat: the same id with the same input returns the existing run. */
  id?: string;
  /** The run is stored now, and begins then. Its deadline counts from then too. */
  at?: Date | string;
}

export interface CloseOptions {
  /** How long executing handlers may take to finish. Default 5 seconds. */
  grace?: Duration;
}

export interface Client {
  /** Resolves once the run is on the coordinator's disk. */
  start<Input, Output>(
    workflow: Workflow<Input, Output>,
    input: NoInfer<Input>,
    options?: StartOptions,
  ): Promise<Run<Output>>;
  start(name: string, input: unknown, options?: StartOptions): Promise<Run>;
  run<Input, Output>(workflow: Workflow<Input, Output>, id: string): Run<Output>;
  run(id: string): Run;
  /** Gives the outcome that a handler's `pending(token)` waits for. Resolves once that is on disk. */
  complete(token: string, outcome: { output: unknown } | { refused: string | true }): Promise<CompleteResult>;
  /** Runs, newest first. */
  list(options?: ListOptions): Promise<RunSummary[]>;
  /** Of up to 1,000 steps' keys, those whose runs this engine's retention has deleted, so that a site can forget them. */
  expiredKeys(keys: readonly string[]): Promise<string[]>;
  close(): Promise<void>;
}

export interface Engine extends Client {
  close(options?: CloseOptions): Promise<void>;
}

export interface Worker {
  close(options?: CloseOptions): Promise<void>;
}
