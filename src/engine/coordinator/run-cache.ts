import { damaged, PAGE_BYTES } from '../../../storage/log.js';
import { nextTurn, type Clock } from '../../clock.js';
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
import { Evictor, type MemoryLimits } from './evictor.js';
import { Reloader } from './reloader.js';

/** A run's number, or its id. */
export type RunRef = number | string;

export type RemoveRun = Store['remove'];

interface Host {
  readonly clock: Clock;
  readonly limits: MemoryLimits;
  readonly roundsKept: number | undefined;
  /** Called when the first run is added, and when the last is removed. */
  onBusy(busy: boolean): void;
  /** An evicted run cannot be read, so its events cannot be decided on. */
  onFailure(error: Error): void;
}

/** The runs in memory. Each unfinished run is here, if only as a stub, from its start until its end is on disk. */
export class RunCache {
  readonly reloader: Reloader;
  readonly #evictor: Evictor;
  readonly #collectors = new Set<Set<CachedRun>>();
  readonly #byNumber = new Map<number, CachedRun>();
  readonly #byId = new Map<string, CachedRun>();
  /** The ended runs that are being read. Whatever changes one takes it out, which tells its readers to read again. */
  readonly #reads = new Map<number, { readers: number }>();
  #deleting: Promise<unknown> | undefined;
  #bytes = 0;

  constructor(
    private readonly store: Store,
    private readonly plans: Plans,
    private readonly host: Host,
  ) {
    this.#evictor = new Evictor(host.clock, host.limits);
    this.reloader = new Reloader({
      read: (run) => this.#readEvicted(run),
      onUsed: (run) => this.#evictor.used(run, true),
      onFailure: (error) => host.onFailure(error),
    });
  }

  get size(): number {
    return this.#byNumber.size;
  }

  /** What they would take in memory if none were evicted. */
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
    const before = run.heapBytes;
    const write = run.record(decision, start, this.host.roundsKept);
    this.#count(run.heapBytes - before);
    return write;
  }

  /** Call it after each decision. With `mayBeIdle`, that has left nothing to be done but to wait. */
  decided(run: CachedRun, mayBeIdle: boolean): void {
    if (this.#collectors.size > 0) for (const changed of this.#collectors) changed.add(run);
    if (run.endedAs) return this.#evictor.forget(run);
    if (mayBeIdle) run.sleepIfIdle();
    this.#evictor.used(run, mayBeIdle);
  }

  /** Adds each run that is decided on to `changed`. Returns the way to stop. */
  collectChanges(changed: Set<CachedRun>): () => void {
    this.#collectors.add(changed);
    return () => void this.#collectors.delete(changed);
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    this.#evictor.count(bytes);
  }

  #add(run: CachedRun): CachedRun {
    this.#count(run.heapBytes);
    this.#byNumber.set(run.number, run);
    this.#byId.set(run.id, run);
    this.#reads.delete(run.number);
    if (this.size === 1) this.host.onBusy(true);
    return run;
  }

  remove(run: CachedRun): void {
    this.#count(-run.heapBytes);
    this.#evictor.forget(run);
    this.#byNumber.delete(run.number);
    this.#byId.delete(run.id);
    if (this.size === 0) this.host.onBusy(false);
  }

  create(number: number, started: Started, layout: Layout): CachedRun {
    return this.#add(new CachedRun(this.plans, number, started, [], fold(layout, [started])));
  }

  /** The runs come asleep, and are evicted as they come if there is no room. Resolves to the locks stored with them. */
  async recover(): Promise<Map<CachedRun, StoredLocks>> {
    const { store, plans } = this;
    const locksByRun = new Map<CachedRun, StoredLocks>();
    let bytesInTurn = 0;
    for await (const page of store.unfinished()) {
      for (const { number, records, locks } of page) {
        const started = startOf(number, decodeRecords(records.slice(0, 1)));
        if (!plans.known(started.plan)) await plans.load(started.plan);
        const run = this.#add(new CachedRun(plans, number, started, records));
        run.isRecovered = true;
        if (locks) locksByRun.set(run, locks);
        this.#evictor.used(run, true);
        this.#evictor.makeRoom();
        if ((bytesInTurn += run.heapBytes) < PAGE_BYTES) continue;
        bytesInTurn = 0;
        await nextTurn(this.host.clock);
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
      const run = this.get(number);
      if (run) return await (this.reloader.isReady(run) ? use(run) : this.#useOnceReady(run, use));
      if (this.#isDeleting()) {
        await this.#deleting;
        continue;
      }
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

  #useOnceReady<Result>(run: CachedRun, use: (run: CachedRun) => Result): Promise<Result> {
    return new Promise((resolve, reject: (error: Error) => void) => {
      const proceed = () => {
        try {
          resolve(use(run));
        } catch (error) {
          reject(error as Error);
        }
      };
      this.reloader.add(run, { proceed, fail: reject });
    });
  }

  async #readEvicted(run: CachedRun): Promise<() => void> {
    // Its last records may still be on their way to the disk. It gets no more while it is evicted.
    await this.store.synced();
    this.#evictor.count(run.heapBytes);
    this.#evictor.makeRoom();
    const { records, state } = await this.#readRun(run.number);
    if (records.length !== run.records) throw damaged(`run number ${run.number} has lost its last records`);
    return () => run.restore(records, state);
  }

  async #read(number: number): Promise<CachedRun> {
    const { records, state } = await this.#readRun(number);
    return new CachedRun(this.plans, number, state.started, records, state);
  }

  #readRun(number: number): ReturnType<typeof readRun> {
    const { store, plans, host } = this;
    return readRun({ store, plans, clock: host.clock, isUnfinished: () => this.#byNumber.has(number) }, number);
  }
}
