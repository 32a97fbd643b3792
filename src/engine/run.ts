import type { RunState } from '../core/state.js';
import type { RunStatus } from '../core/status.js';
import type { Definition } from '../plan/workflow.js';

/**
 * A run, for looking at. It may be ahead of the disk. One that is kept after the call that gave it may also be out of
 * date, so whoever wants to act on a run asks `withRun` for it again.
 */
export interface Run {
  readonly number: number;
  readonly id: string;
  /** Absent if the definition that it started with is not loaded. */
  readonly definition: Definition | undefined;
  /**
   * Only the coordinator changes it. Reading it may cost a fold, so read it once. Do that in the call that gave the run,
   * since later the run may have been evicted.
   */
  readonly state: RunState;
  /** As a user is told it. */
  readonly status: RunStatus;
}
