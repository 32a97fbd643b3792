import { nextTurn, type Clock } from '../../clock.js';
import type { Started } from '../../core/facts.js';
import type { RunStatus } from '../../core/status.js';
import { unlessDeleted } from '../read-run.js';
import type { Run } from '../run.js';
import type { CachedRun } from './cached-run.js';
import type { RunCache, RunRef } from './run-cache.js';

/** Looking at a run is this many times cheaper than deciding on one, and folding it is this much dearer than looking. */
const LOOKS_PER_DECISION = 10;
const LOOKS_PER_FOLD = 50;
const PAGE_RUNS = 200;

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
    private readonly workPerTurn: number,
  ) {}

  get size(): number {
    return this.cache.size;
  }

  /** What their records would take in memory if none were evicted. */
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
    return Promise.resolve(this.cache.get(number)?.start.at);
  }

  /** Some at a time. A run may have changed since it matched, and one without its definition matches any workflow. */
  async *newestFirst({ before, status, workflow, hasId }: UnfinishedFilter): AsyncGenerator<Run[]> {
    // Runs are sorted within groups of close numbers, so that no one sort has them all.
    const groups = new Map<number, CachedRun[]>();
    const turns = this.#inTurns((run) => {
      if (run.number >= before || (workflow !== undefined && (run.definition?.name ?? workflow) !== workflow)) return;
      if (!hasId(run.id) || (status !== undefined && run.status !== status)) return;
      const key = Math.floor(run.number / PAGE_RUNS);
      if (!groups.get(key)?.push(run)) groups.set(key, [run]);
    }, status !== undefined);
    while (!turns.next().done) await nextTurn(this.clock);

    let given = 0;
    for (const key of Float64Array.from(groups.keys()).sort().reverse()) {
      let page: Run[] = [];
      for (const run of groups.get(key)?.sort((a, b) => b.number - a.number) ?? []) {
        if (run.isEvicted && page.length > 0) {
          // It may be all that is wanted.
          yield page;
          page = [];
        }
        if (!run.isEvicted) page.push(run.view());
        else yield (await this.cache.load(run.number, (loaded) => [loaded.view()]).catch(unlessDeleted)) ?? [];
        given++;
      }
      if (page.length > 0) yield page;
      if (given < PAGE_RUNS) continue;
      given = 0;
      await nextTurn(this.clock);
    }
  }

  /**
   * By workflow. It leaves out the runs that the store counts as ended, and calls `use` at the moment for which the counts
   * hold, so that the two can be added up. A run that changes after it has been counted is counted again.
   */
  async count<Result>(use: (counts: ReadonlyMap<string, WorkflowCounts>) => Result): Promise<Result> {
    const counts = new Map<string, WorkflowCounts>();
    const counted = new Map<CachedRun, RunStatus>();
    const add = (run: CachedRun, status: RunStatus, change: 1 | -1) => {
      const workflow = run.definition?.name ?? run.start.workflow;
      let own = counts.get(workflow);
      if (!own) counts.set(workflow, (own = { byStatus: {}, withoutDefinition: 0 }));
      own.byStatus[status] = (own.byStatus[status] ?? 0) + change;
      if (!run.definition) own.withoutDefinition += change;
    };
    const recount = (run: CachedRun) => {
      const earlier = counted.get(run);
      if (earlier) add(run, earlier, -1);
      if (run.endedAs) return void counted.delete(run);
      counted.set(run, run.status);
      add(run, run.status, 1);
    };
    const changed = new Set<CachedRun>();
    const stop = this.cache.collectChanges(changed);
    try {
      for (const turns = this.#inTurns(recount, true); !turns.next().done;) {
        await nextTurn(this.clock);
        changed.forEach(recount);
        changed.clear();
      }
    } finally {
      stop();
    }
    return use(counts);
  }

  /** For each plan whose definition is not loaded: the start of its oldest run, and how many runs it has. */
  async withoutDefinition(): Promise<{ first: Started; count: number }[]> {
    const byPlan = new Map<string, { first: Started; count: number }>();
    const turns = this.#inTurns((run) => {
      if (run.definition) return;
      const { start } = run;
      const own = byPlan.get(start.plan) ?? { first: start, count: 0 };
      byPlan.set(start.plan, own);
      own.count++;
    }, false);
    while (!turns.next().done) await nextTurn(this.clock);
    return [...byPlan.values()];
  }

  /**
   * Visits each run that is unfinished from first to last, and perhaps some that start meanwhile. It yields where other
   * work should get a turn. A sleeping run must be folded to tell its status, which it then remembers until its next event.
   */
  *#inTurns(visit: (run: CachedRun) => void, asksStatus: boolean): Generator<undefined> {
    let [left, looks] = [this.cache.size, 0];
    for (const run of this.cache.all()) {
      if (left-- === 0) return;
      looks += !run.definition || (asksStatus && !run.knowsStatus) ? LOOKS_PER_FOLD : 1;
      visit(run);
      if (looks < this.workPerTurn * LOOKS_PER_DECISION) continue;
      looks = 0;
      yield;
    }
  }
}
