import { GroupCommit, type AfterSync, type GroupCommitOptions } from '../../storage/group-commit.js';
import { digits, idKey, numberIn, recordKey, reminderIn, reminderKey, RESTORING, scheduleKey } from './keys.js';
import type { Reminder } from './keys.js';
import { checkFormat, damaged, EVERYTHING, FORMAT_VERSION, LogError, type Log } from '../../storage/log.js';
import { recordsOfRuns, unfinishedRuns, type StoredRun } from './run-records.js';

interface Head {
  format: number;
  id: string;
  nextNumber: number;
  /** How many records the unfinished runs have between them. */
  openRecords: number;
  /** How many entries isolation has. */
  isolated?: number;
  /** Each run numbered below this is deleted, unfinished, or has a reminder. No other run has been deleted. */
  swept: number;
  deleted: number;
  latestStart: number;
  /** The most by which a run has started earlier than one with a lower number, because the clock was set back. */
  disorder: number;
  /** How many ended runs are stored, by how they ended. */
  tally?: Record<string, number>;
}

/** Where a run's next record goes. */
export interface Cursor {
  readonly number: number;
  records: number;
}

const EMPTY = { nextNumber: 1, openRecords: 0, swept: 1, deleted: 0, latestStart: 0, disorder: 0 };

const PAGE = 1000;

/** The runs in a log. Writes join the next batch, and reads see only what has been synced. */
export class Journal {
  readonly #commit: GroupCommit;
  #hasBegun = false;

  private constructor(
    private readonly log: Log,
    private readonly head: Head,
    private readonly epoch: string,
    options: Omit<GroupCommitOptions, 'beforeWrite'>,
  ) {
    this.#commit = new GroupCommit(log, {
      ...options,
      beforeWrite: () => this.#commit.add('head', JSON.stringify(head)),
    });
  }

  /** `epoch` is unique to this opening. It names the log if that is empty. */
  static async open(log: Log, epoch: string, options: Omit<GroupCommitOptions, 'beforeWrite'>): Promise<Journal> {
    let stored = await log.get('head');
    if (stored === undefined) {
      if ((await log.scan({ ...EVERYTHING, limit: 1 })).length > 0) {
        if ((await log.get(RESTORING)) === undefined) throw damaged('its head is missing');
        throw new LogError('LogDamagedError', 'The restore of this log was interrupted. Run "amends restore" again.');
      }
      stored = JSON.stringify({ format: FORMAT_VERSION, id: epoch, ...EMPTY } satisfies Head);
      await log.write([['head', stored]]);
    }
    const head = JSON.parse(stored) as Head;
    checkFormat(head.format);
    return new Journal(log, head, epoch, options);
  }

  get id(): string {
    return this.head.id;
  }

  get nextNumber(): number {
    return this.head.nextNumber;
  }

  get swept(): number {
    return this.head.swept;
  }

  get deleted(): number {
    return this.head.deleted;
  }

  get disorder(): number {
    return this.head.disorder;
  }

  get tally(): Readonly<Record<string, number>> {
    return this.head.tally ?? {};
  }

  /** Goes with a `finish`, a `reopen` or a `remove`, whose batch it shares. */
  count(ending: string, change: 1 | -1): void {
    const tally = (this.head.tally ??= {});
    tally[ending] = Math.max(0, (tally[ending] ?? 0) + change);
  }

  /** Returns the new run's number. `tag` is kept until the run first ends, and costs no write of its own. */
  begin(id: string, at = this.head.latestStart, tag = ''): number {
    const { head } = this;
    const number = head.nextNumber++;
    if (!this.#hasBegun) this.#commit.add(`b${digits(number)}`, this.epoch);
    this.#hasBegun = true;
    head.latestStart = Math.max(head.latestStart, at);
    head.disorder = Math.max(head.disorder, head.latestStart - at);
    this.#commit.add(idKey(id), String(number));
    this.#commit.add(`u${digits(number)}`, tag);
    return number;
  }

  /** Adds a record at the run's next place, or replaces an earlier one. */
  write(cursor: Cursor, place: number, record: string): void {
    if (place === cursor.records) {
      cursor.records++;
      this.head.openRecords++;
    }
    this.#commit.add(recordKey(cursor.number, place), record);
  }

  finish(cursor: Cursor, summary: string, at: number): void {
    if (cursor.number < this.head.swept) this.remind({ number: cursor.number, time: at });
    this.head.openRecords -= cursor.records;
    this.#commit.add(`u${digits(cursor.number)}`, undefined);
    this.#commit.add(`s${digits(cursor.number)}`, summary);
  }

  reopen(cursor: Cursor): void {
    this.head.openRecords += cursor.records;
    this.#commit.add(`u${digits(cursor.number)}`, '');
    this.#commit.add(`s${digits(cursor.number)}`, undefined);
  }

  /** Deletes an ended run. The same batch must take the sweep past it, if it is not there yet. */
  remove({ number, records }: Cursor, id: string): void {
    this.head.deleted++;
    this.#commit.add(idKey(id), undefined);
    this.#commit.add(`s${digits(number)}`, undefined);
    for (let place = 0; place < records; place++) this.#commit.add(recordKey(number, place), undefined);
  }

  sweepTo(number: number): void {
    this.head.swept = number;
    // Passing over unfinished runs changes nothing else, and there must be a batch.
    this.#commit.add('head', JSON.stringify(this.head));
  }

  remind(reminder: Reminder): void {
    this.#commit.add(reminderKey(reminder), '');
  }

  forget(reminder: Reminder): void {
    this.#commit.add(reminderKey(reminder), undefined);
  }

  saveMark(mark: string): void {
    this.#commit.add('mark', mark);
  }

  savePosition(schedule: string, position: string): void {
    this.#commit.add(scheduleKey(schedule), position);
  }

  savePlan(fingerprint: string, plan: string): void {
    this.#commit.add(`p${fingerprint}`, plan);
  }

  saveDomains(domains: string): void {
    this.#commit.add('domains', domains);
  }

  domains(): Promise<string | undefined> {
    return this.log.get('domains');
  }

  /** Adds a new entry, or with none, deletes one that is there. */
  saveIsolation(number: number, entry: string | undefined): void {
    this.head.isolated = (this.head.isolated ?? 0) + (entry === undefined ? -1 : 1);
    this.#commit.add(`o${digits(number)}`, entry);
  }

  /** In order. Call it before the first write. */
  async *isolationEntries(): AsyncGenerator<[number: number, entry: string]> {
    let found = 0;
    for (let from = 0; ;) {
      const page = await this.log.scan({ gte: `o${digits(from)}`, lt: 'p', limit: PAGE });
      for (const [key, entry] of page) {
        from = numberIn(key) + 1;
        yield [from - 1, entry];
      }
      found += page.length;
      if (page.length < PAGE) break;
    }
    const { isolated = 0 } = this.head;
    if (found !== isolated) throw damaged(`its isolation should have ${isolated} entries, and ${found} were found`);
  }

  saveRecentStarts(site: string, starts: string): void {
    this.#commit.add(`l${JSON.stringify(site)}`, starts);
  }

  recentStarts(site: string): Promise<string | undefined> {
    return this.log.get(`l${JSON.stringify(site)}`);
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

  plan(fingerprint: string): Promise<string | undefined> {
    return this.log.get(`p${fingerprint}`);
  }

  position(schedule: string): Promise<string | undefined> {
    return this.log.get(scheduleKey(schedule));
  }

  /** The earliest reminders, up to a time. */
  async reminders(limit: number, upTo?: number): Promise<Reminder[]> {
    const lt = upTo === undefined ? 'f' : reminderKey({ time: upTo + 1, number: 0 });
    return (await this.log.scan({ gte: 'e', lt, limit })).map(([key]) => reminderIn(key));
  }

  summary(number: number): Promise<string | undefined> {
    return this.log.get(`s${digits(number)}`);
  }

  /** A run is deleted whole, so one of which a part is left has been damaged instead. */
  async wasDeleted(number: number): Promise<boolean> {
    if (number >= this.head.swept) return false;
    return (await this.log.get(recordKey(number, 0))) === undefined && (await this.summary(number)) === undefined;
  }

  /** The opening in which a run was given this number. It is remembered after the run has been deleted. */
  async epochOf(number: number): Promise<string | undefined> {
    return (await this.log.scan({ gte: 'b', lt: `b${digits(number + 1)}`, reverse: true, limit: 1 }))[0]?.[1];
  }

  async find(id: string): Promise<number | undefined> {
    const number = await this.log.get(idKey(id));
    return number === undefined ? undefined : Number(number);
  }

  async read(number: number): Promise<string[]> {
    return (await recordsOfRuns(this.log, number, number)).get(number) ?? [];
  }

  /** The summaries of ended runs numbered below `before`, newest first. */
  async summaries(before: number, limit: number): Promise<{ number: number; summary: string }[]> {
    const entries = await this.log.scan({ gte: 's', lt: `s${digits(before)}`, reverse: true, limit });
    return entries.map(([key, summary]) => ({ number: numberIn(key), summary }));
  }

  /** The unfinished runs, oldest first, some at a time. Call it before the first write. */
  unfinished(): AsyncGenerator<StoredRun[]> {
    return unfinishedRuns(this.log, this.head.openRecords);
  }
}
