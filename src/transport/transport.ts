import { TASK_LOST, type Outcome } from '../core/facts.js';
import type { Task } from '../core/task.js';
import type { RateMemory } from '../dispatch/backlog.js';
import type { Service } from '../rpc/service.js';
import type { Encoded } from '../values/encoding.js';

/** The coordinator, as a transport sees it. */
export interface Inbox extends RateMemory {
  /**
   * Asks to start a task on behalf of `by`. A handler is called only after a yes, and a transport asks for one
   * claimant a task. After a no, the task is over and needs no report.
   */
  claim(id: string, by: string, answer: (granted: boolean) => void): void;
  /** A task has not been claimed, and looks set to wait. */
  queued(id: string): void;
  /** What a handler says of how far it has come. It may be lost. */
  progress(id: string, value: Encoded): void;
  /** `stored` is called once the outcome is on disk, or has been found to change nothing. */
  report(id: string, outcome: Outcome, stored?: () => void): void;
}

export interface Load {
  /** How many tasks wait in the coordinator, by the name of their site. */
  waiting: ReadonlyMap<string | undefined, number>;
  /** How many workers are alive, where there are any to be had. */
  workers?: number;
}

/** How tasks reach handlers. Every task that it is given ends in a refused claim or a report. */
export interface Transport {
  open(inbox: Inbox, logId: string): Promise<void>;
  dispatch(task: Task): void;
  /** Takes over a task of an earlier coordinator, which may have started and is never started anew. */
  adopt(task: Task, claimedBy: string | undefined): void;
  /** Every task of the earlier coordinator has been adopted. */
  resumed(): void;
  /** An adopted task that no worker has owned up to yet. It may be executing, or lost. */
  isMissing(id: string): boolean;
  load(): Load;
  /** Withdraws a task that has not started, or aborts the signal of one that has. */
  abort(id: string): void;
  /** Starts nothing more, withdraws what has not started, and gives handlers in this process `graceMs` to finish. */
  close(graceMs: number): Promise<void>;
}

export function lost(how: string): Outcome {
  return { type: 'unknown', error: { name: TASK_LOST, message: `The attempt was lost: ${how}.` } };
}

/** How a coordinator reaches the world: its transport, and any way in for clients that comes with it. */
export interface Backend {
  transport: Transport;
  serve?(service: Service): void;
  /** Called after the coordinator has closed. */
  close?(): Promise<void>;
}
