import type { Fact, Handler } from '../core/facts.js';
import type { RunState, StepState } from '../core/state.js';
import type { Encoded } from '../values/encoding.js';
import type { Run } from './run.js';

export interface Attempt {
  step: StepState;
  handler: Handler;
  attempt: number;
  /** When it was dispatched, or if its claim was logged, claimed. */
  since: number;
}

/** One decision. */
export interface Change {
  run: Run;
  /** It may be ahead of `facts` by now. Unlike `run.state`, it never has to be folded. */
  state: RunState;
  facts: readonly Fact[];
  /** This coordinator's first decision on the run, which is new or recovered. Only such a one can have no facts. */
  isFirst: boolean;
  /** The attempt whose report led to these facts. Its answer is among them. */
  answered: Attempt | undefined;
  /** How these facts end the run. A late effect makes a run end a second time, and that is no new ending. */
  ending: 'committed' | 'aborted' | 'undone' | undefined;
}

/** There are two ways to hear of a decision: before its facts are synced, and after. */
export interface Observer {
  /** It is not on disk yet, so nothing of it may leave the process before the store has synced. */
  decided?(change: Change): void;
  /** Its facts are on disk. */
  synced?(change: Change): void;
  /** A handler has said how far it has come. That is never stored. */
  progress?(run: Run, step: StepState, value: Encoded): void;
  /** A batch has reached the disk. */
  wrote?(durationMs: number): void;
  /** The coordinator decides nothing more. */
  stopped?(reason: Error): void;
}
