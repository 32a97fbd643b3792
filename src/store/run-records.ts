import { damaged, type Entry, type Log } from '../../storage/log.js';
import { numberIn, recordKey, RECORDS, UNFINISHED } from './keys.js';
import type { Codec, StoredLocks } from './records.js';

export interface StoredRun {
  number: number;
  records: string[];
  locks: StoredLocks | undefined;
}

type Indexed = Omit<StoredRun, 'records'>;

const PAGE_ENTRIES = 1000;
/** Unfinished runs this close together are read in one scan, with the ended runs between them. */
const MAX_GAP_RUNS = 8;
/** So many scans are made at once, which in a log across a network share a round trip. */
const MAX_CONCURRENT_SCANS = 100;

/** By number, from `first` to `last`. Throws if a run has a gap in its records. */
export async function recordsOfRuns(log: Log, first: number, last: number): Promise<Map<number, string[]>> {
  const runs = new Map<number, string[]>();
  for (const [key, record] of await log.scan(RECORDS.range(first, last + 1))) {
    const number = numberIn(key);
    const records = runs.get(number) ?? [];
    if (key !== recordKey(number, records.length)) throw damaged(`run number ${number} has lost a record`);
    if (records.push(record) === 1) runs.set(number, records);
  }
  return runs;
}

/** Oldest first, some at a time. Throws at the end unless they had `expected` records between them. */
export async function* unfinishedRuns(
  log: Log,
  expected: number,
  locks: Codec<StoredLocks>,
): AsyncGenerator<StoredRun[]> {
  let records = 0;
  for (let from = 0; ;) {
    const index = await log.scan({ ...UNFINISHED.range(from), limit: PAGE_ENTRIES });
    for (const all = stretches(index, locks); all.length > 0;) {
      const runs = (
        await Promise.all(all.splice(0, MAX_CONCURRENT_SCANS).map((stretch) => readStretch(log, stretch)))
      ).flat();
      for (const run of runs) {
        if (run.records.length === 0) throw damaged(`run number ${run.number} has no records`);
        records += run.records.length;
        from = run.number + 1;
      }
      yield runs;
    }
    if (index.length < PAGE_ENTRIES) break;
  }
  if (records !== expected) {
    throw damaged(`its unfinished runs should have ${expected} records, and ${records} were found`);
  }
}

async function readStretch(log: Log, stretch: readonly Indexed[]): Promise<StoredRun[]> {
  const numbers = stretch.map(({ number }) => number);
  const found = await recordsOfRuns(log, Math.min(...numbers), Math.max(...numbers));
  return stretch.map(({ number, locks }) => ({ number, records: found.get(number) ?? [], locks }));
}

function stretches(index: readonly Entry[], locks: Codec<StoredLocks>): Indexed[][] {
  const found: Indexed[][] = [];
  let previous = -Infinity;
  for (const [key, text] of index) {
    const number = numberIn(key);
    if (number - previous > MAX_GAP_RUNS) found.push([]);
    found.at(-1)?.push({ number, locks: text === '' ? undefined : locks.decode(text) });
    previous = number;
  }
  return found;
}
