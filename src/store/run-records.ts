import { damaged, type Entry, type Log } from '../../storage/log.js';
import { pagesOf } from '../../storage/pages.js';
import { numberIn, recordKey, RECORDS, UNFINISHED } from './keys.js';
import type { Codec, StoredLocks } from './records.js';

export interface StoredRun {
  number: number;
  records: string[];
  locks: StoredLocks | undefined;
}

type Indexed = Omit<StoredRun, 'records'>;

/** So many scans are made at once, which in a log across a network share a round trip. */
const MAX_CONCURRENT_SCANS = 100;

/** Adds the next record of a run to its others. Returns false instead if there is a gap before it. */
export function addRecord(records: string[], number: number, [key, record]: Entry): boolean {
  return key === recordKey(number, records.length) && records.push(record) > 0;
}

export const lostRecord = (number: number) => damaged(`run number ${number} has lost a record`);

/** Oldest first, some at a time. Throws at the end unless they had `expected` records between them. */
export async function* unfinishedRuns(
  log: Log,
  expected: number,
  locks: Codec<StoredLocks>,
): AsyncGenerator<StoredRun[]> {
  let records = 0;
  for await (const index of pagesOf(log, UNFINISHED.range())) {
    for (const all = stretches(index, locks); all.length > 0;) {
      const runs = (
        await Promise.all(all.splice(0, MAX_CONCURRENT_SCANS).map((stretch) => readStretch(log, stretch)))
      ).flat();
      for (const run of runs) {
        if (run.records.length === 0) throw damaged(`run number ${run.number} has no records`);
        records += run.records.length;
      }
      yield runs;
    }
  }
  if (records !== expected) {
    throw damaged(`its unfinished runs should have ${expected} records, and ${records} were found`);
  }
}

async function readStretch(log: Log, stretch: readonly Indexed[]): Promise<StoredRun[]> {
  const runs = stretch.map(({ number, locks }): StoredRun => ({ number, records: [], locks }));
  const first = stretch[0]?.number ?? 0;
  for await (const page of pagesOf(log, RECORDS.range(first, first + runs.length))) {
    for (const entry of page) {
      const number = numberIn(entry[0]);
      const run = runs[number - first];
      if (!run || !addRecord(run.records, number, entry)) throw lostRecord(number);
    }
  }
  return runs;
}

/** Runs whose numbers follow each other are read together. An ended run, which may be of any size, is never read. */
function stretches(index: readonly Entry[], locks: Codec<StoredLocks>): Indexed[][] {
  const found: Indexed[][] = [];
  let previous = -Infinity;
  for (const [key, text] of index) {
    const number = numberIn(key);
    if (number !== previous + 1) found.push([]);
    found.at(-1)?.push({ number, locks: text === '' ? undefined : locks.decode(text) });
    previous = number;
  }
  return found;
}
