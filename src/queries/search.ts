import type { RunSummary } from '../api/types.js';
import { runStatuses } from '../core/status.js';
import type { EngineContext } from '../engine/context.js';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';
import type { Search } from '../rpc/queries.js';
import type { StoredSummary } from '../store/records.js';
import type { Store } from '../store/store.js';
import { invalid } from '../time/invalid.js';
import { summaryOfRun } from './load-run.js';
import { LostSummaries } from './lost-summaries.js';

const MAX_LIMIT = 10_000;
const PAGE_SUMMARIES = 500;
const SUMMARIES_PER_FOLD = 10;
const ENDED: readonly unknown[] = ['committed', 'aborted', 'undone'];

export interface SearchOptions {
  /** Only runs with a lower number. */
  before: number;
  /** Whether the fields that a workflow marks are hidden. */
  hide: boolean;
  /** After reading this many summaries, it gives up. */
  maxRead?: number;
}

interface Found {
  runs: { number: number; summary: RunSummary }[];
  /** Where the search gave up, if it did. The runs below this one have not been looked at. */
  cut?: { number: number; startedAt: number };
}

/** The one search. It gives the runs that match, newest first, whether they have ended or not. */
export async function searchRuns(
  engine: EngineContext,
  { status, workflow, since, until, search, limit = 100 }: Search,
  { before, hide, maxRead = Infinity }: SearchOptions,
): Promise<Found> {
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_LIMIT) {
    throw new AmendsError('InvalidOptionError', `"limit" must be from 1 to 10,000, but it is ${describeValue(limit)}.`);
  }
  if (status !== undefined && !runStatuses.includes(status)) {
    const message = `"status" must be one of ${runStatuses.join(', ')}, but it is ${describeValue(status)}.`;
    throw new AmendsError('InvalidOptionError', message);
  }
  const [from, to] = [timeOf(since, 'since') ?? -Infinity, timeOf(until, 'until') ?? Infinity];
  const { coordinator, store, plans } = engine;
  const text = search?.toLowerCase() ?? '';
  const hasText = (id: string) => text === '' || id.toLowerCase().includes(text);
  const matches = (run: Pick<RunSummary, 'id' | 'status' | 'workflow'>, startedAt: number) =>
    (status ?? run.status) === run.status &&
    (workflow ?? run.workflow) === run.workflow &&
    startedAt >= from &&
    startedAt < to &&
    hasText(run.id);

  const found = new Map<number, RunSummary>();
  let cut: Found['cut'];
  let read = 0;
  for await (const page of coordinator.unfinished.newestFirst({ before, status, workflow, hasId: hasText })) {
    for (const { number, state } of page) {
      const summary = summaryOfRun(plans, state, hide);
      const startedAt = state.started.at;
      if (matches(summary, startedAt)) found.set(number, summary);
      else if ((read += SUMMARIES_PER_FOLD) >= maxRead) cut = { number, startedAt };
      if (found.size === limit || cut) break;
    }
    if (found.size === limit || cut) break;
  }
  await store.synced();

  const lost = new LostSummaries(engine);
  let wanted = status === undefined || ENDED.includes(status) ? limit : 0;
  let below = until ? await firstFrom(store, to, before) : before;
  for (read = 0; wanted > 0 && below > (cut?.number ?? 1);) {
    const page = await store.summaries(below, PAGE_SUMMARIES);
    const lowest = page.length < PAGE_SUMMARIES ? 1 : (page.at(-1)?.number ?? 1);
    await lost.check(new Set(page.map(({ number }) => number)), lowest, below);
    for (const { number, summary: stored } of page) {
      // Numbers follow the start times, but for the store's disorder.
      if (stored.startedAt + store.counts.disorder < from) wanted = 0;
      if (matches(stored, stored.startedAt) && wanted-- > 0) found.set(number, summaryOf(stored));
      if (++read >= maxRead && wanted > 0 && number === lowest && number > (cut?.number ?? 1)) {
        cut = { number, startedAt: stored.startedAt };
      }
    }
    below = lowest;
  }
  const page = [...found]
    .filter(([number]) => number >= (cut?.number ?? 0))
    .sort(([a], [b]) => b - a)
    .slice(0, limit)
    .map(([number, summary]) => ({ number, summary }));
  return { runs: page, cut: page.length < limit ? cut : undefined };
}

function timeOf(date: unknown, option: string): number | undefined {
  if (date === undefined) return undefined;
  if (date instanceof Date && !Number.isNaN(date.getTime())) return date.getTime();
  throw invalid(`"${option}"`, date, 'Give a Date.');
}

/** A number, `before` at most, from which on every run started at `time` or later. */
async function firstFrom(store: Store, time: number, before: number): Promise<number> {
  let [low, high] = [1, before];
  while (high - low > PAGE_SUMMARIES) {
    const middle = Math.floor((low + high) / 2);
    const [probe] = await store.summaries(middle, 1);
    if (probe && probe.summary.startedAt - store.counts.disorder >= time) high = probe.number;
    else low = middle;
  }
  return high;
}

function summaryOf({ id, workflow, version, status, startedAt, endedAt }: StoredSummary): RunSummary {
  return { id, workflow, version, status, startedAt: new Date(startedAt), endedAt: new Date(endedAt) };
}
