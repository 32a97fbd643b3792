import { damaged, type Entry, type Log } from '../../storage/log.js';
import { pagesOf, readPage, type Page } from '../../storage/pages.js';
import { numberIn, recordKey, RECORDS, UNFINISHED } from './keys.js';
import type { Codec, StoredLocks } from './records.js';

export interface StoredRun {
  number: number;
  records: string[];
  locks: StoredLocks | undefined;
}

type Indexed = Omit<StoredRun, 'records'>;

interface LongRead {
  readonly number: number;
  readonly written: Map<number, string>;
  /** From this place on, the run has nothing but what is `written`. */
  rewrittenFrom: number;
}

/** As much of the store as reading records needs. */
interface Host {
  synced(): Promise<void>;
  wasDeleted(number: number): Promise<boolean>;
}

/** So many scans are made at once, which in a log across a network share a round trip. Each may bring a full page. */
const MAX_CONCURRENT_SCANS = 32;

/** Reads the records of runs, a page at a time. */
export class RunRecords {
  /** The reads of several pages that are under way, each with what its run has been given since it began, by place. */
  readonly #longReads = new Set<LongRead>();

  constructor(
    private readonly log: Log,
    private readonly host: Host,
  ) {}

  /** Call it for each record that is given to the log. */
  noteWrite(number: number, place: number, record: string): void {
    if (this.#longReads.size === 0) return;
    for (const read of this.#longReads) if (read.number === number) read.written.set(place, record);
  }

  noteRewrite(number: number, from: number, records: readonly string[]): void {
    for (const read of this.#longReads) {
      if (read.number !== number) continue;
      read.rewrittenFrom = Math.min(read.rewrittenFrom, from);
      for (const place of read.written.keys()) if (place >= from) read.written.delete(place);
      for (const [index, record] of records.entries()) read.written.set(from + index, record);
    }
  }

  /** As of one moment, and none if the run has been deleted. */
  async of(number: number): Promise<string[]> {
    const { entries, rest } = await readPage(this.log, RECORDS.range(number, number + 1));
    const records: string[] = [];
    if (!entries.every((entry) => addRecord(records, number, entry))) return this.#noneIfDeleted(number);
    return rest ? this.#readLong(number) : records;
  }

  /** Oldest first, each as soon as it is whole. Throws at the end unless they had `expected` records between them. */
  async *ofUnfinished(expected: number, locks: Codec<StoredLocks>): AsyncGenerator<StoredRun[]> {
    const { log } = this;
    let records = 0;
    for await (const index of pagesOf(log, UNFINISHED.range())) {
      for (const all = stretches(index, locks); all.length > 0;) {
        const begun = all.splice(0, MAX_CONCURRENT_SCANS).map(async (stretch) => {
          const first = stretch[0]?.number ?? 0;
          return runsIn(log, stretch, await readPage(log, RECORDS.range(first, first + stretch.length)));
        });
        for (const stretch of await Promise.all(begun)) {
          for await (const runs of stretch) {
            for (const run of runs) {
              if (run.records.length === 0) throw damaged(`run number ${run.number} has no records`);
              records += run.records.length;
            }
            yield runs;
          }
        }
      }
    }
    if (records !== expected) {
      throw damaged(`its unfinished runs should have ${expected} records, and ${records} were found`);
    }
  }

  /**
   * Between two pages a run can be deleted, or have a record replaced that its later ones then count on. So what it is
   * given meanwhile is laid over what was read.
   */
  async #readLong(number: number): Promise<string[]> {
    const read = { number, written: new Map<number, string>(), rewrittenFrom: Infinity };
    const records: string[] = [];
    this.#longReads.add(read);
    try {
      await this.host.synced();
      for await (const page of pagesOf(this.log, RECORDS.range(number, number + 1))) {
        const isWhole = page.every((entry) => addRecord(records, number, entry));
        if (records.length >= read.rewrittenFrom) break;
        if (!isWhole) return await this.#noneIfDeleted(number);
      }
    } finally {
      this.#longReads.delete(read);
    }
    records.length = Math.min(records.length, read.rewrittenFrom);
    for (const [place, record] of read.written) records[place] = record;
    if (read.written.size > 0) await this.host.synced();
    return (await this.host.wasDeleted(number)) ? [] : records;
  }

  /** For a run whose records have a gap. */
  async #noneIfDeleted(number: number): Promise<[]> {
    const isUnfinished = (await this.log.get(UNFINISHED.key(number))) !== undefined;
    if (!isUnfinished && (await this.host.wasDeleted(number))) return [];
    throw lostRecord(number);
  }
}

/** Adds the next record of a run to its others. Returns false instead if there is a gap before it. */
function addRecord(records: string[], number: number, [key, record]: Entry): boolean {
  return key === recordKey(number, records.length) && records.push(record) > 0;
}

const lostRecord = (number: number) => damaged(`run number ${number} has lost a record`);

/** Reads on from the first page of a stretch. It keeps no run that it has given out. */
async function* runsIn(log: Log, stretch: readonly Indexed[], page: Page): AsyncGenerator<StoredRun[]> {
  const runs = stretch.map(({ number, locks }): StoredRun => ({ number, records: [], locks }));
  for (;;) {
    const first = runs[0]?.number ?? 0;
    let number = first;
    for (const entry of page.entries) {
      number = numberIn(entry[0]);
      const run = runs[number - first];
      if (!run || !addRecord(run.records, number, entry)) throw lostRecord(number);
    }
    if (!page.rest) break;
    if (number > first) yield runs.splice(0, number - first);
    page = await readPage(log, page.rest);
  }
  yield runs.splice(0);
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
