import { fold } from '../../core/apply.js';
import type { Decision } from '../../core/decision.js';
import type { Started } from '../../core/facts.js';
import type { Layout } from '../../plan/layout.js';
import { decodeRecords } from '../../store/facts-codec.js';
import type { StoredLocks } from '../../store/records.js';
import type { RunStart, RunWrite, Store } from '../../store/store.js';
import type { Plans } from '../plans.js';
import { readRun, startOf } from '../read-run.js';
import { CachedRun } from './cached-run.js';

/** A run's number, or its id. */
export type RunRef = number | string;

export type RemoveRun = Store['remove'];

/** The runs in memory. Each unfinished run is here, from its start until its end is on disk. */
export class RunCache {
  readonly #byNumber = new Map<number, CachedRun>();
  readonly #byId = new Map<string, CachedRun>();
  /** The ended runs that are being read. Whatever changes one takes it out, which tells its readers to read again. */
  readonly #reads = new Map<number, { readers: number }>();
  #deleting: Promise<unknown> | undefined;
  #bytes = 0;

  /** `onBusy` is called when the first run is added, and when the last is removed. */
  constructor(
    private readonly store: Store,
    private readonly plans: Plans,
    private readonly onBusy: (busy: boolean) => void,
  ) {}

  get size(): number {
    return this.#byNumber.size;
  }

  /** Of all their records. */
  get bytes(): number {
    return this.#bytes;
  }

  get(ref: RunRef): CachedRun | undefined {
    return typeof ref === 'number' ? this.#byNumber.get(ref) : this.#byId.get(ref);
  }

  /** After recovery, oldest first. */
  all(): Iterable<CachedRun> {
    return this.#byNumber.values();
  }

  /** Makes a record of a decision that has facts, and takes the run in if that reopens it. */
  record(run: CachedRun, decision: Decision, start: RunStart | undefined): RunWrite {
    if (run.endedAs && !this.#byNumber.has(run.number)) this.#add(run);
    this.#bytes -= run.bytes;
    const write = run.record(decision, start);
    this.#bytes += run.bytes;
    return write;
  }

  #add(run: CachedRun): CachedRun {
    this.#bytes += run.bytes;
    this.#byNumber.set(run.number, run);
    this.#byId.set(run.id, run);
    this.#reads.delete(run.number);
    if (this.size === 1) this.onBusy(true);
    return run;
  }

  remove(run: CachedRun): void {
    this.#bytes -= run.bytes;
    this.#byNumber.delete(run.number);
    this.#byId.delete(run.id);
    if (this.size === 0) this.onBusy(false);
  }

  create(number: number, started: Started, layout: Layout): CachedRun {
    return this.#add(new CachedRun(this.plans, number, started, [], fold(layout, [started])));
  }

  /** The runs come asleep, so that they are never all in memory at full size. Resolves to the locks stored with them. */
  async recover(): Promise<Map<CachedRun, StoredLocks>> {
    const { store, plans } = this;
    const locksByRun = new Map<CachedRun, StoredLocks>();
    for await (const page of store.unfinished()) {
      for (const { number, records, locks } of page) {
        const started = startOf(number, decodeRecords(records.slice(0, 1)));
        if (!plans.known(started.plan)) await plans.load(started.plan);
        const run = this.#add(new CachedRun(plans, number, started, records));
        run.isRecovered = true;
        if (locks) locksByRun.set(run, locks);
      }
    }
    return locksByRun;
  }

  /**
   * Calls `use` with the one copy of a run that may be changed now. An ended run is read from the disk, and is not added.
   * Reads take no lock: one that a reopening or a deletion has overtaken is made again.
   */
  async load<Result>(number: number, use: (run: CachedRun) => Result): Promise<Awaited<Result>> {
    for (;;) {
      while (this.#isDeleting()) await this.#deleting;
      const run = this.get(number);
      if (run) return await use(run);
      const read = this.#reads.get(number) ?? { readers: 0 };
      this.#reads.set(number, read);
      read.readers++;
      let copy: CachedRun;
      let isCurrent: boolean;
      try {
        copy = await this.#read(number);
        while (this.#isDeleting()) await this.#deleting;
      } finally {
        isCurrent = this.#reads.get(number) === read;
        if (--read.readers === 0 && isCurrent) this.#reads.delete(number);
      }
      if (isCurrent) return await use(copy);
    }
  }

  /** While `work` lasts no ended run is given out, so none can change. It must wait for the sync of what it removes. */
  async deleteEnded<Result>(work: (remove: RemoveRun) => Promise<Result>): Promise<Result> {
    while (this.#isDeleting()) await this.#deleting;
    const result = work((number, summary) => {
      this.#reads.delete(number);
      this.store.remove(number, summary);
    }).finally(() => (this.#deleting = undefined));
    this.#deleting = result.catch(() => undefined);
    return result;
  }

  #isDeleting(): boolean {
    return this.#deleting !== undefined;
  }

  async #read(number: number): Promise<CachedRun> {
    const { store, plans } = this;
    const isUnfinished = () => this.#byNumber.has(number);
    const { records, state } = await readRun({ store, plans, isUnfinished }, number);
    return new CachedRun(plans, number, state.started, records, state);
  }
}
