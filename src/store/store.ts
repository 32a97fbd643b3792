import { GroupCommit, type AfterSync, type GroupCommitOptions } from '../../storage/group-commit.js';
import { damaged, EVERYTHING, FORMAT_VERSION, LogError, type Lead, type Log, type Range } from '../../storage/log.js';
import type { RunStatus } from '../core/status.js';
import * as keys from './keys.js';
import { migrate, type MigrateOptions } from './migrate.js';
import * as codecs from './records.js';
import type { Head, PolicyLogEntry, StoredLocks, StoredPosition, StoredSummary } from './records.js';
import { recordsOfRuns, unfinishedRuns, type StoredRun } from './run-records.js';
import { Table } from './table.js';

export type { Reminder } from './keys.js';

export interface StoreOptions extends MigrateOptions, Omit<GroupCommitOptions, 'beforeWrite'> {}

/** A new entry of the policy log, or with none, the deletion of one. */
export type PolicyLogChange = readonly [number: number, entry: PolicyLogEntry | undefined];

/** What is stored only as a run starts. */
export interface RunStart {
  id: string;
  at: number;
  /** Kept until the run first ends, at no cost of a write of its own. */
  locks?: StoredLocks;
  /** The schedule whose tick this is, and its position after that tick. */
  tick?: { schedule: string; position: StoredPosition };
}

/** What one decision changes in its run. */
export interface RunWrite {
  number: number;
  /** How many records the run had before. */
  records: number;
  /** `records` to add a record, or the place of an earlier one to replace that. */
  place: number;
  /** The decision's facts, from the codec `FACTS`. */
  record: string;
  /** Its number must then be `nextNumber`. */
  start?: RunStart;
  /** How the run had ended, if this reopens it. */
  reopens?: RunStatus;
  /** If this ends it. */
  summary?: StoredSummary;
}

/** All that one decision stores. It reaches the disk whole or not at all. */
export interface Batch {
  run?: RunWrite;
  policyLog?: readonly PolicyLogChange[];
  domains?: codecs.StoredDomains;
}

const EMPTY = { nextNumber: 1, openRecords: 0, swept: 1, deleted: 0, latestStart: 0, disorder: 0 };

const PAGE_ENTRIES = 1000;

/** All that a log holds, as typed values. Writes join the next batch, and reads see only what has been synced. */
export class Store {
  /** By fingerprint. */
  readonly plans: Table<string, codecs.StoredPlan>;
  /** By schedule. */
  readonly positions: Table<string, StoredPosition>;
  /** By site. */
  readonly recentStarts: Table<string, codecs.StoredStarts>;
  readonly domains: Table<undefined, codecs.StoredDomains>;
  readonly compactionMark: Table<undefined, codecs.CompactionMark>;
  readonly #commit: GroupCommit;
  readonly #isolation = codecs.isolationCodecs();
  #hasBegun = false;

  private constructor(
    private readonly log: Log,
    private readonly head: Head,
    /** Unique to this opening of the log. */
    readonly epoch: string,
    options: StoreOptions,
  ) {
    const commit = (this.#commit = new GroupCommit(log, { ...options, beforeWrite: () => this.#saveHead() }));
    this.plans = new Table(log, commit, keys.planKey, codecs.PLAN);
    this.positions = new Table(log, commit, keys.scheduleKey, codecs.POSITION);
    this.recentStarts = new Table(log, commit, keys.rateKey, codecs.STARTS);
    this.domains = new Table(log, commit, () => keys.DOMAINS_KEY, codecs.DOMAINS);
    this.compactionMark = new Table(log, commit, () => keys.COMPACTION_KEY, codecs.COMPACTION);
  }

  /** An empty log is named by `epoch`, and one of an earlier format is upgraded. */
  static async open(log: Log, epoch: string, options: StoreOptions): Promise<Store> {
    const stored = await log.get(keys.HEAD_KEY);
    const head = stored === undefined ? await createHead(log, epoch) : codecs.HEAD.decode(stored);
    await migrate(log, head, options);
    return new Store(log, head, epoch, options);
  }

  get id(): string {
    return this.head.id;
  }

  /** Its counts may be ahead of the disk. */
  get counts(): Readonly<Pick<Head, 'nextNumber' | 'swept' | 'deleted' | 'disorder' | 'tally'>> {
    return this.head;
  }

  get lead(): Lead | undefined {
    return this.log.lead;
  }

  append({ run, policyLog, domains }: Batch): void {
    if (domains) this.domains.put(undefined, domains);
    if (run) this.#writeRun(run);
    for (const [number, entry] of policyLog ?? []) {
      this.head.isolated = (this.head.isolated ?? 0) + (entry ? 1 : -1);
      this.#commit.add(keys.POLICY_LOG.key(number), entry && this.#isolation.entry.encode(entry));
    }
  }

  /** Deletes an ended run. The same batch must take `swept` past it, if that is not there yet. */
  remove(number: number, { id, records, status }: StoredSummary): void {
    this.head.deleted++;
    this.#count(status, -1);
    this.#commit.add(keys.idKey(id), undefined);
    this.#commit.add(keys.SUMMARIES.key(number), undefined);
    for (let place = 0; place < records; place++) this.#commit.add(keys.recordKey(number, place), undefined);
  }

  sweepTo(number: number): void {
    this.head.swept = number;
    // Passing over unfinished runs changes nothing else, and there must be a batch.
    this.#saveHead();
  }

  addReminder(reminder: keys.Reminder): void {
    this.#commit.add(keys.reminderKey(reminder), '');
  }

  removeReminder(reminder: keys.Reminder): void {
    this.#commit.add(keys.reminderKey(reminder), undefined);
  }

  afterSync(callback: AfterSync): void {
    this.#commit.afterSync(callback);
  }

  synced(): Promise<void> {
    return new Promise((resolve, reject) => this.afterSync((error) => (error ? reject(error) : resolve())));
  }

  fail(error: Error): void {
    this.#commit.fail(error);
  }

  async numberOf(id: string): Promise<number | undefined> {
    const number = await this.log.get(keys.idKey(id));
    return number === undefined ? undefined : codecs.RUN_NUMBER.decode(number);
  }

  /** Still encoded, since that is how a run at rest is kept in memory. `decodeRecords` gives their facts. */
  async records(number: number): Promise<string[]> {
    return (await recordsOfRuns(this.log, number, number)).get(number) ?? [];
  }

  async summary(number: number): Promise<StoredSummary | undefined> {
    const summary = await this.log.get(keys.SUMMARIES.key(number));
    return summary === undefined ? undefined : codecs.SUMMARY.decode(summary);
  }

  /** The summaries of ended runs numbered below `before`, newest first. */
  async summaries(before: number, limit: number): Promise<{ number: number; summary: StoredSummary }[]> {
    const entries = await this.log.scan({ ...keys.SUMMARIES.range(0, before), reverse: true, limit });
    return entries.map(([key, summary]) => ({ number: keys.numberIn(key), summary: codecs.SUMMARY.decode(summary) }));
  }

  /** The earliest reminders, up to a time. */
  async reminders(limit: number, upTo?: number): Promise<keys.Reminder[]> {
    return (await this.log.scan({ ...keys.remindersUpTo(upTo), limit })).map(([key]) => keys.reminderIn(key));
  }

  /** A run is deleted whole, so one of which a part is left has been damaged instead. */
  async wasDeleted(number: number): Promise<boolean> {
    if (number >= this.head.swept) return false;
    return (await this.log.get(keys.recordKey(number, 0))) === undefined && (await this.summary(number)) === undefined;
  }

  /** The opening in which a run was given this number. It is remembered after the run has been deleted. */
  async epochOf(number: number): Promise<string | undefined> {
    return (await this.log.scan({ ...keys.EPOCHS.range(0, number + 1), reverse: true, limit: 1 }))[0]?.[1];
  }

  /** The unfinished runs, oldest first, some at a time. Call it before the first write. */
  unfinished(): AsyncGenerator<StoredRun[]> {
    return unfinishedRuns(this.log, this.head.openRecords, this.#isolation.locks);
  }

  /** In order. Call it before the first write. */
  async *policyLog(): AsyncGenerator<[number: number, entry: PolicyLogEntry]> {
    let found = 0;
    for (let from = 0; ;) {
      const page = await this.log.scan({ ...keys.POLICY_LOG.range(from), limit: PAGE_ENTRIES });
      for (const [key, entry] of page) {
        from = keys.numberIn(key) + 1;
        yield [from - 1, this.#isolation.entry.decode(entry)];
      }
      found += page.length;
      if (page.length < PAGE_ENTRIES) break;
    }
    const { isolated = 0 } = this.head;
    if (found !== isolated) throw damaged(`its isolation should have ${isolated} entries, and ${found} were found`);
  }

  /** Absent where the space of what is deleted comes back by itself. */
  get compact(): ((range: Range) => Promise<void>) | undefined {
    return this.log.compact?.bind(this.log);
  }

  #writeRun({ number, records, place, record, start, reopens, summary }: RunWrite): void {
    const { head } = this;
    if (start) this.#begin(number, start);
    if (reopens) {
      head.openRecords += records;
      this.#count(reopens, -1);
      this.#commit.add(keys.UNFINISHED.key(number), '');
      this.#commit.add(keys.SUMMARIES.key(number), undefined);
    }
    if (place === records) head.openRecords++;
    this.#commit.add(keys.recordKey(number, place), record);
    if (!summary) return;
    if (number < head.swept) this.addReminder({ number, time: summary.changedAt ?? summary.endedAt });
    head.openRecords -= summary.records;
    this.#count(summary.status, 1);
    this.#commit.add(keys.UNFINISHED.key(number), undefined);
    this.#commit.add(keys.SUMMARIES.key(number), codecs.SUMMARY.encode(summary));
  }

  #begin(number: number, { id, at, locks, tick }: RunStart): void {
    const { head } = this;
    head.nextNumber = number + 1;
    head.latestStart = Math.max(head.latestStart, at);
    head.disorder = Math.max(head.disorder, head.latestStart - at);
    if (!this.#hasBegun) this.#commit.add(keys.EPOCHS.key(number), this.epoch);
    this.#hasBegun = true;
    this.#commit.add(keys.idKey(id), codecs.RUN_NUMBER.encode(number));
    this.#commit.add(keys.UNFINISHED.key(number), locks ? this.#isolation.locks.encode(locks) : '');
    if (tick) this.positions.put(tick.schedule, tick.position);
  }

  #count(ending: RunStatus, change: 1 | -1): void {
    const tally = (this.head.tally ??= {});
    tally[ending] = Math.max(0, (tally[ending] ?? 0) + change);
  }

  #saveHead(): void {
    this.#commit.add(keys.HEAD_KEY, codecs.HEAD.encode(this.head));
  }
}

async function createHead(log: Log, id: string): Promise<Head> {
  if ((await log.scan({ ...EVERYTHING, limit: 1 })).length > 0) {
    if ((await log.get(keys.RESTORING_KEY)) === undefined) throw damaged('its head is missing');
    throw new LogError('LogDamagedError', 'The restore of this log was interrupted. Run "amends restore" again.');
  }
  const head: Head = { format: FORMAT_VERSION, id, ...EMPTY };
  // An earlier release may have made the log, and stored nothing in it.
  await log.raiseFormat?.(FORMAT_VERSION);
  await log.write([[keys.HEAD_KEY, codecs.HEAD.encode(head)]]);
  return head;
}
