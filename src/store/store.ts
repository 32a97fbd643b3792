import {
  BATCH_LIMITS,
  GroupCommit,
  type AfterSync,
  type BatchLimits,
  type GroupCommitOptions,
} from '../../storage/group-commit.js';
import { damaged, EVERYTHING, FORMAT_VERSION, LogError, type Lead, type Log, type Range } from '../../storage/log.js';
import { pagesOf } from '../../storage/pages.js';
import type { RunStatus } from '../core/status.js';
import { ExpiryQueue } from './expiry-queue.js';
import { ForgottenIndex, type Forgotten } from './forgotten-index.js';
import * as keys from './keys.js';
import { migrate, type MigrateOptions } from './migrate.js';
import * as codecs from './records.js';
import type { Head, PolicyLogEntry, StoredLocks, StoredPosition, StoredSummary } from './records.js';
import { RunRecords, type StoredRun } from './run-records.js';
import { Table } from './table.js';
import { TokenIndex, type TokenChange } from './token-index.js';

export type { Reminder } from './keys.js';

export interface StoreLimits extends BatchLimits {
  /** How many keys retention deletes in one batch. Live work waits for the batch that it shares. */
  deletions: number;
}

const LIMITS: StoreLimits = { ...BATCH_LIMITS, deletions: 500 };

/** The store is behind while it has this many batches' worth of large records to write. */
const BATCHES_BEHIND = 2;
/** A record counts as large if no more than this many fit in a batch. */
const LARGE_RECORDS_PER_BATCH = 256;

/** PostgreSQL deletes a large value chunk by chunk, so this much of a run counts as one key to delete. */
export const BYTES_PER_DELETION = 32 << 10;

export interface StoreOptions extends MigrateOptions, Omit<GroupCommitOptions, 'beforeWrite'> {
  /** In place of those of this release. */
  limits?: StoreLimits;
}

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

/** A run's records from the place `from` on, in place of all that it had there, now that some rounds have left them. */
export interface Rewrite {
  from: number;
  records: string[];
  forgotten: Forgotten;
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
  /** What follows the writing of `record`. */
  rewrite?: Rewrite;
  /** If this ends it. */
  summary?: StoredSummary;
}

/** All that one decision stores. It reaches the disk whole or not at all. */
export interface Batch {
  run?: RunWrite;
  token?: TokenChange;
  policyLog?: readonly PolicyLogChange[];
  domains?: codecs.StoredDomains;
}

const EMPTY = { nextNumber: 1, openRecords: 0, swept: 1, deleted: 0, latestStart: 0, disorder: 0 };

/** What deleting a run counts as, in keys. */
export const deletionsFor = ({ records, bytes = 0 }: StoredSummary) =>
  2 + Math.max(records, Math.ceil(bytes / BYTES_PER_DELETION));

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
  readonly tokens: TokenIndex;
  readonly forgotten: ForgottenIndex;
  /** Of the entries of those two that last for a retention. */
  readonly expiries: ExpiryQueue;
  readonly keptExpiries: ExpiryQueue;
  readonly limits: StoreLimits;
  readonly #commit: GroupCommit;
  readonly #records: RunRecords;
  readonly #isolation = codecs.isolationCodecs();
  #hasBegun = false;
  /** Of the large records that are not on disk yet. */
  #unsyncedChars = 0;

  private constructor(
    private readonly log: Log,
    private readonly head: Head,
    /** Unique to this opening of the log. */
    readonly epoch: string,
    options: StoreOptions,
  ) {
    this.limits = options.limits ?? LIMITS;
    const commit = (this.#commit = new GroupCommit(log, { ...options, beforeWrite: () => this.#saveHead() }));
    this.#records = new RunRecords(log, this);
    this.plans = new Table(log, commit, keys.planKey, codecs.PLAN);
    this.positions = new Table(log, commit, keys.scheduleKey, codecs.POSITION);
    this.recentStarts = new Table(log, commit, keys.rateKey, codecs.STARTS);
    this.domains = new Table(log, commit, () => keys.DOMAINS_KEY, codecs.DOMAINS);
    this.compactionMark = new Table(log, commit, () => keys.COMPACTION_KEY, codecs.COMPACTION);
    this.expiries = new ExpiryQueue(log, commit, keys.AFTER_RETENTION, () => (head.expiries = true));
    this.keptExpiries = new ExpiryQueue(log, commit, keys.KEPT_EXPIRIES);
    this.tokens = new TokenIndex(log, commit, head, { afterRetention: this.expiries, ofKept: this.keptExpiries });
    this.forgotten = new ForgottenIndex(log, commit, this.expiries, this.tokens);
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
  get counts(): Readonly<Pick<Head, 'nextNumber' | 'swept' | 'deleted' | 'disorder' | 'tally' | 'expiries'>> {
    return this.head;
  }

  get lead(): Lead | undefined {
    return this.log.lead;
  }

  /** Large records come faster than the disk takes them, and wait in memory. */
  get isBehind(): boolean {
    return this.#unsyncedChars > BATCHES_BEHIND * this.limits.bytes;
  }

  append({ run, token, policyLog, domains }: Batch): void {
    // Before the head changes, so that a batch which is cut here ends with counts that are true of it.
    this.#commit.boundary();
    if (domains) this.domains.put(undefined, domains);
    // Before the run, whose rewrite may have the last word on that token.
    if (token) this.tokens.change(token);
    if (run) this.#writeRun(run);
    for (const [number, entry] of policyLog ?? []) {
      this.head.isolated = (this.head.isolated ?? 0) + (entry ? 1 : -1);
      this.#commit.add(keys.POLICY_LOG.key(number), entry && this.#isolation.entry.encode(entry));
    }
    const chars = run?.record.length ?? 0;
    if (chars * LARGE_RECORDS_PER_BATCH < this.limits.bytes) return;
    this.#unsyncedChars += chars;
    this.afterSync(() => (this.#unsyncedChars -= chars));
  }

  /**
   * Deletes an ended run. The same batch must take `swept` past it, if that is not there yet. Of a run that would fill a
   * batch, only the id, the summary and the first record go now, after which nothing can reach the rest. There must be no
   * such remains of another run.
   */
  remove(number: number, summary: StoredSummary): void {
    const { id, records, status } = summary;
    this.head.deleted++;
    this.#count(status, -1);
    this.#commit.add(keys.idKey(id), undefined);
    this.#commit.add(keys.SUMMARIES.key(number), undefined);
    if (summary.hasLoop) this.forgotten.remove(number);
    const batches = deletionsFor(summary) / this.limits.deletions;
    const inPieces = batches > 1 && records > 1;
    if (inPieces) this.head.remains = { number, records, piece: Math.ceil(records / batches) };
    this.#removeRecords(number, 0, inPieces ? 1 : records);
  }

  /** Deletes one piece of the remains of a large run. Returns false if there are none. */
  removeRemains(): boolean {
    const { remains } = this.head;
    if (!remains) return false;
    const records = Math.max(1, remains.records - remains.piece);
    this.#removeRecords(remains.number, records, remains.records);
    this.head.remains = records > 1 ? { ...remains, records } : undefined;
    return true;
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

  /**
   * As of one moment, and none if the run has been deleted. They are still encoded, since that is how a run at rest is
   * kept in memory. `decodeRecords` gives their facts.
   */
  records(number: number): Promise<string[]> {
    return this.#records.of(number);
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

  /** A run's first record and its summary go together, so one that has either has been damaged instead. */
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
    return this.#records.ofUnfinished(this.head.openRecords, this.#isolation.locks);
  }

  /** In order. Call it before the first write. */
  async *policyLog(): AsyncGenerator<[number: number, entry: PolicyLogEntry]> {
    let found = 0;
    for await (const page of pagesOf(this.log, keys.POLICY_LOG.range())) {
      for (const [key, entry] of page) yield [keys.numberIn(key), this.#isolation.entry.decode(entry)];
      found += page.length;
    }
    const { isolated = 0 } = this.head;
    if (found !== isolated) throw damaged(`its isolation should have ${isolated} entries, and ${found} were found`);
  }

  /** Absent where the space of what is deleted comes back by itself. */
  get compact(): ((range: Range) => Promise<void>) | undefined {
    return this.log.compact?.bind(this.log);
  }

  #removeRecords(number: number, from: number, below: number): void {
    for (let place = from; place < below; place++) this.#commit.add(keys.recordKey(number, place), undefined);
  }

  #writeRun({ number, records, place, record, start, reopens, rewrite, summary }: RunWrite): void {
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
    this.#records.noteWrite(number, place, record);
    if (rewrite) this.#rewrite(number, Math.max(records, place + 1), rewrite);
    if (!summary) return;
    if (number < head.swept) this.addReminder({ number, time: summary.changedAt ?? summary.endedAt });
    head.openRecords -= summary.records;
    this.#count(summary.status, 1);
    this.#commit.add(keys.UNFINISHED.key(number), undefined);
    this.#commit.add(keys.SUMMARIES.key(number), codecs.SUMMARY.encode(summary));
  }

  #rewrite(number: number, had: number, { from, records, forgotten }: Rewrite): void {
    for (const [index, record] of records.entries()) this.#commit.add(keys.recordKey(number, from + index), record);
    this.#removeRecords(number, from + records.length, had);
    this.head.openRecords += from + records.length - had;
    this.#records.noteRewrite(number, from, records);
    this.forgotten.add(number, forgotten);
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
