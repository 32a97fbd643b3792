import { nextTurn, type Clock } from '../../clock.js';
import type { Started } from '../../core/facts.js';
import type { RunStatus } from '../../core/status.js';
import type { Run } from '../run.js';
import type { CachedRun } from './cached-run.js';
import type { RunCache, RunRef } from './run-cache.js';

/** How many sleeping runs are folded before other work gets a turn. */
const FOLDS_PER_TURN = 200;

export interface UnfinishedFilter {
  /** Only runs with a lower number. */
  before: number;
  status?: RunStatus;
  workflow?: string;
  hasId: (id: string) => boolean;
}

export interface WorkflowCounts {
  byStatus: Partial<Record<RunStatus, number>>;
  withoutDefinition: number;
}

/**
 * All that can be asked about the unfinished runs as a whole. It does not say where they are kept, so every answer but
 * their number and size comes later. A run counts as unfinished until its end is on disk.
 */
export class UnfinishedRuns {
  constructor(
    private readonly cache: RunCache,
    private readonly clock: Clock,
  ) {}

  get size(): number {
    return this.cache.size;
  }

  /** What the log holds of them, which is about what they take of memory if their values are large. */
  get bytes(): number {
    return this.cache.bytes;
  }

  /** The numbers of those that are unfinished. */
  among(refs: readonly RunRef[]): Promise<number[]> {
    return Promise.resolve(refs.flatMap((ref) => this.cache.get(ref)?.number ?? []));
  }

  async has(ref: RunRef): Promise<boolean> {
    return (await this.among([ref])).length > 0;
  }

  startedAt(number: number): Promise<number | undefined> {
    return Promise.resolve(this.cache.get(number)?.state.started.at);
  }

  /** Some at a time. A run may have changed since it matched, and one without its definition matches any workflow. */
  async *newestFirst({ before, status, workflow, hasId }: UnfinishedFilter): AsyncGenerator<Run[]> {
    if (status !== undefined) await this.#learnStatuses();
    const matches = (run: Run) =>
      run.number < before &&
      (status === undefined || run.status === status) &&
      (workflow === undefined || (run.definition?.name ?? workflow) === workflow) &&
      hasId(run.id);
    const runs = [...this.cache.all()].filter(matches).sort((a, b) => b.number - a.number);
    for (let from = 0; from < runs.length; from += FOLDS_PER_TURN) {
      if (from > 0) await nextTurn(this.clock);
      yield runs.slice(from, from + FOLDS_PER_TURN);
    }
  }

  /**
   * By workflow. It leaves out the runs that the store counts as ended, and calls `use` at the moment of counting, so
   * that the two can be added up.
   */
  async count<Result>(use: (counts: ReadonlyMap<string, WorkflowCounts>) => Result): Promise<Result> {
    await this.#learnStatuses();
    const counts = new Map<string, WorkflowCounts>();
    for (const run of this.cache.all()) {
      if (run.endedAs) continue;
      const workflow = run.definition?.name ?? run.state.started.workflow;
      let own = counts.get(workflow);
      if (!own) counts.set(workflow, (own = { byStatus: {}, withoutDefinition: 0 }));
      own.byStatus[run.status] = (own.byStatus[run.status] ?? 0) + 1;
      if (!run.definition) own.withoutDefinition++;
    }
    return use(counts);
  }

  /** For each plan whose definition is not loaded: the start of its oldest run, and how many runs it has. */
  withoutDefinition(): Promise<{ first: Started; count: number }[]> {
    const byPlan = new Map<string, { first: Started; count: number }>();
    for (const run of this.cache.all()) {
      if (run.definition) continue;
      const { started } = run.state;
      const own = byPlan.get(started.plan) ?? { first: started, count: 0 };
      byPlan.set(started.plan, own);
      own.count++;
    }
    return Promise.resolve([...byPlan.values()]);
  }

  /** A sleeping run must be folded to tell its status, which it then remembers until its next event. */
  async #learnStatuses(): Promise<void> {
    const unknown: CachedRun[] = [];
    for (const run of this.cache.all()) if (!run.knowsStatus) unknown.push(run);
    for (const [index, run] of unknown.entries()) {
      if (index % FOLDS_PER_TURN === FOLDS_PER_TURN - 1) await nextTurn(this.clock);
      run.learnStatus();
    }
  }
}
