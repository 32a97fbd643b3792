import type { RunSummary } from '../../api/types.js';
import { nextTurn } from '../../clock.js';
import { runStatuses, type RunStatus } from '../../core/status.js';
import type { Counts } from '../../rpc/survey.js';
import type { Coordinator } from './coordinator.js';
import type { LiveRun } from './cached-run.js';

/** How many sleeping runs are folded before other work gets a turn. */
const FOLDS_A_TURN = 200;

/** The statuses of the runs in memory. A sleeping run must be folded to tell, so each is remembered until it changes. */
export class Census {
  constructor(
    private readonly coordinator: Coordinator,
    readonly summarise: (run: LiveRun) => RunSummary,
  ) {}

  statusOf(run: LiveRun): RunStatus {
    return (run.knownStatus ??= this.summarise(run).status);
  }

  /** Looks at the runs that have changed, a few at a time, so that `statusOf` then has next to nothing to do. */
  async catchUp(): Promise<void> {
    const { runs, options } = this.coordinator;
    const unknown: LiveRun[] = [];
    for (const run of runs.byNumber.values()) if (run.knownStatus === undefined) unknown.push(run);
    for (const [index, run] of unknown.entries()) {
      if (index % FOLDS_A_TURN === FOLDS_A_TURN - 1) await nextTurn(options.clock);
      this.statusOf(run);
    }
  }

  /** All stored runs by status. It reads nothing from the disk. */
  async counts(): Promise<Counts> {
    const { runs, journal } = this.coordinator;
    await this.catchUp();
    const counts = Object.fromEntries(runStatuses.map((status) => [status, journal.tally[status] ?? 0])) as Counts;
    for (const run of runs.byNumber.values()) if (!run.filed) counts[this.statusOf(run)]++;
    await journal.synced();
    return counts;
  }
}
