import { AsyncResource } from 'node:async_hooks';
import { bytesIn, type Change, type Log } from './log.js';

/** Called with no error once all that came before it is on disk, or with the error that stopped the log. */
export type AfterSync = (error?: Error) => void;

/** A batch that has this much is cut at the next boundary. So it can be larger by one group of changes. */
export interface BatchLimits {
  bytes: number;
  changes: number;
}

export const BATCH_LIMITS: BatchLimits = { bytes: 4 << 20, changes: 4096 };

export interface GroupCommitOptions {
  limits?: BatchLimits;
  /** Runs a callback once the work at hand is done, so that all of that work joins one batch. */
  defer(callback: () => void): void;
  /** The last chance to add to a batch, which may then still have to wait for others. */
  beforeWrite(): void;
  /** Called as a write begins. What it returns is called once that write is on disk. */
  onWrite?(): (() => void) | undefined;
  onFailure(error: Error): void;
}

/**
 * A batch of this many changes is written without waiting for the work at hand. Under load the runs then fall into two
 * groups, and one computes while the other's batch is on its way to the disk.
 */
const EAGER_WRITE_CHANGES = 192;

const CALLED: AfterSync = () => undefined;

/** The batch that changes are being added to. */
class OpenBatch {
  readonly changes: Change[] = [];
  readonly waiting: AfterSync[] = [];
  /** The bytes of the first `#counted` changes, and the UTF-16 units of the rest. */
  #bytes = 0;
  #counted = 0;
  #units = 0;

  add(key: string, value: string | undefined): void {
    this.changes.push([key, value]);
    this.#units += key.length + (value?.length ?? 0);
  }

  isFull({ bytes, changes }: BatchLimits): boolean {
    if (this.changes.length >= changes) return true;
    // A unit takes one to three bytes, so most batches need no counting.
    if (this.#bytes + 3 * this.#units < bytes) return false;
    for (const change of this.changes.slice(this.#counted)) this.#bytes += bytesIn(change);
    this.#counted = this.changes.length;
    this.#units = 0;
    return this.#bytes >= bytes;
  }
}

type Batch = Pick<OpenBatch, 'changes' | 'waiting'>;

/** One synced write is in flight at a time, and everything that waits joins the next, until that is full. */
export class GroupCommit {
  /**
   * Callbacks run in the asynchronous context in which the log was opened. Otherwise the handlers of many runs would
   * see the `AsyncLocalStorage` of whichever caller set a batch going, such as its tenant or its open transaction.
   */
  readonly #scope = new AsyncResource('amends.GroupCommit');
  #open = new OpenBatch();
  /** Those that have been cut and wait for their turn, oldest first. */
  readonly #full: Batch[] = [];
  // Who waits for the write in flight, and whose turn it is now.
  #inFlight: AfterSync[] | undefined;
  #calling: AfterSync[] | undefined;
  #scheduled = false;
  #failure: Error | undefined;

  constructor(
    private readonly log: Log,
    private readonly options: GroupCommitOptions,
  ) {}

  /** Changes that are added with no `afterSync` or `boundary` between them are written together. */
  add(key: string, value: string | undefined): void {
    if (this.#failure) return;
    this.#open.add(key, value);
    this.#schedule();
  }

  /** What has been added so far may land without what follows. This may call `beforeWrite`. */
  boundary(): void {
    if (this.#open.isFull(this.options.limits ?? BATCH_LIMITS)) this.#full.push(this.#cut());
  }

  /** Callbacks run in the order given. */
  afterSync(callback: AfterSync): void {
    const open = this.#open;
    const waiting =
      open.changes.length > 0 ? open.waiting : (this.#full.at(-1)?.waiting ?? this.#inFlight ?? this.#calling);
    if (this.#failure || !waiting) return callback(this.#failure);
    waiting.push(callback);
    if (open.changes.length >= EAGER_WRITE_CHANGES) this.#write();
  }

  /** After this nothing is written or acknowledged: what the disk holds of a failed write is unknown. */
  fail(error: Error): void {
    if (this.#failure) return;
    this.#failure = error;
    const unwritten = [...this.#full.splice(0), this.#open].map(({ waiting }) => waiting);
    const waiting = [this.#calling, this.#inFlight, ...unwritten].flatMap((list) => list?.splice(0) ?? []);
    this.#open = new OpenBatch();
    this.options.onFailure(error);
    for (const callback of waiting) callback(error);
  }

  #schedule(): void {
    if (this.#scheduled || this.#inFlight) return;
    this.#scheduled = true;
    this.options.defer(() => {
      this.#scheduled = false;
      this.#write();
    });
  }

  #cut(): Batch {
    this.options.beforeWrite();
    const batch = this.#open;
    this.#open = new OpenBatch();
    return batch;
  }

  #write(): void {
    if (this.#inFlight || (this.#full.length === 0 && this.#open.changes.length === 0)) return;
    // Before the cut, so that what `beforeWrite` adds asks for no further write.
    this.#inFlight = (this.#full[0] ?? this.#open).waiting;
    const { changes } = this.#full.shift() ?? this.#cut();
    this.#scope
      .runInAsyncScope(() => this.#sync(changes))
      .catch((error: unknown) => this.fail(error instanceof Error ? error : new Error(String(error))));
  }

  async #sync(changes: readonly Change[]): Promise<void> {
    const onWritten = this.options.onWrite?.();
    await this.log.write(changes);
    onWritten?.();
    const calling = (this.#calling = this.#inFlight ?? []);
    this.#inFlight = undefined;
    this.#write();
    // The list may grow meanwhile. Each leaves it as it is called, so that a failure does not call it again.
    for (const [index, callback] of calling.entries()) {
      calling[index] = CALLED;
      callback();
    }
    this.#calling = undefined;
  }
}
