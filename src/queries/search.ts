import type { Journal } from '../store/store.js';
import type { RunSummary } from '../api/types.js';
import { runStatuses } from '../core/status.js';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';
import type { Search } from '../rpc/survey.js';
import { invalid } from '../time/invalid.js';
import type { Coordinator } from '../engine/coordinator/coordinator.js';
import type { LiveRun } from '../engine/coordinator/cached-run.js';
import type { StoredSummary } from '../engine/coordinator/run-cache.js';
import type { Census } from '../engine/coordinator/unfinished-runs.js';
import { LostSummaries } from './lost-summaries.js';

const MAX_LIMIT = 10_000;
const PAGE = 500;
/** In summaries read. */
const COST_OF_A_FOLD = 10;
const ENDED: readonly unknown[] = ['committed', 'aborted', 'undone'];

interface Listing {
  found: { number: number; summary: RunSummary }[];
  /** Where the scan gave up, if it reached `mostRead` first. The runs below this one have not been looked at. */
  cut?: { number: number; startedAt: number };
}

/** The runs numbered below `before` that match, newest first: unfinished ones from memory, the rest from the disk. */
export async function listRuns(
  coordinator: Coordinator,
  census: Census,
  { status, workflow, since, until, search, limit = 100 }: Search,
  before: number,
  mostRead = Infinity,
): Promise<Listing> {
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_LIMIT) {
    throw new AmendsError('InvalidOptionError', `"limit" must be from 1 to 10,000, but it is ${describeValue(limit)}.`);
  }
  if (status !== undefined && !runStatuses.includes(status)) {
    const message = `"status" must be one of ${runStatuses.join(', ')}, but it is ${describeValue(status)}.`;
    throw new AmendsError('InvalidOptionError', message);
  }
  const [from, to] = [timeOf(since, 'since') ?? -Infinity, timeOf(until, 'until') ?? Infinity];
  const { runs, journal } = coordinator;
  const text = search?.toLowerCase() ?? '';
  const hasText = (id: string) => text === '' || id.toLowerCase().includes(text);
  const matches = (run: Pick<RunSummary, 'id' | 'status' | 'workflow'>, startedAt: number) =>
    (status ?? run.status) === run.status &&
    (workflow ?? run.workflow) === run.workflow &&
    startedAt >= from &&
    startedAt < to &&
    hasText(run.id);
  // All that can be told of a sleeping run without folding it.
  const mayMatch = (run: LiveRun) =>
    run.number < before &&
    (status === undefined || census.statusOf(run) === status) &&
    (workflow === undefined || (run.definition?.name ?? workflow) === workflow) &&
    hasText(run.id);

  if (status !== undefined) await census.catchUp();
  const found = new Map<number, RunSummary>();
  const lost = new LostSummaries(coordinator);
  let cut: Listing['cut'];
  let read = 0;
  for (const run of [...runs.byNumber.values()].filter(mayMatch).sort((a, b) => b.number - a.number)) {
    if (found.size === limit || cut) break;
    const summary = census.summarise(run);
    const startedAt = summary.startedAt.getTime();
    if (matches(summary, startedAt)) found.set(run.number, summary);
    else if ((read += COST_OF_A_FOLD) >= mostRead) cut = { number: run.number, startedAt };
  }
  await journal.synced();

  let wanted = status === undefined || ENDED.includes(status) ? limit : 0;
  let below = until ? await firstFrom(journal, to, before) : before;
  for (read = 0; wanted > 0 && below > (cut?.number ?? 1);) {
    const page = await journal.summaries(below, PAGE);
    const lowest = page.length < PAGE ? 1 : (page.at(-1)?.number ?? 1);
    await lost.check(new Set(page.map(({ number }) => number)), lowest, below);
    for (const { number, summary } of page) {
      const stored = JSON.parse(summary) as StoredSummary;
      // Numbers follow the start times, but for the journal's disorder.
      if (stored.startedAt + journal.disorder < from) wanted = 0;
      if (matches(stored, stored.startedAt) && wanted-- > 0) found.set(number, summaryOf(stored));
      if (++read >= mostRead && wanted > 0 && number === lowest && number > (cut?.number ?? 1)) {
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
  return { found: page, cut: page.length < limit ? cut : undefined };
}

function timeOf(date: unknown, option: string): number | undefined {
  if (date === undefined) return undefined;
  if (date instanceof Date && !Number.isNaN(date.getTime())) return date.getTime();
  throw invalid(`"${option}"`, date, 'Give a Date.');
}

/** A number, `before` at most, from which on every run started at `time` or later. */
async function firstFrom(journal: Journal, time: number, before: number): Promise<number> {
  let [low, high] = [1, before];
  while (high - low > PAGE) {
    const middle = Math.floor((low + high) / 2);
    const [probe] = await journal.summaries(middle, 1);
    if (probe && (JSON.parse(probe.summary) as StoredSummary).startedAt - journal.disorder >= time) high = probe.number;
    else low = middle;
  }
  return high;
}

function summaryOf({ changedAt, records, parent, startedAt, endedAt, ...shown }: StoredSummary): RunSummary {
  return { ...shown, startedAt: new Date(startedAt), endedAt: new Date(endedAt) };
}
