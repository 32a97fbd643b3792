import { AsyncResource } from 'node:async_hooks';
import type { Change, Log } from './log.js';

/** Called with no error once all that came before it is on disk, or with the error that stopped the log. */
export type AfterSync = (error?: Error) => void;

export interface GroupCommitOptions {
  /** Runs a callback once the work at hand is done, so that all of that work joins one batch. */
  defer(callback: () => void): void;
  /** The last chance to add to a batch. */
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

/** One synced write is in flight at a time, and everything that waits joins the next. */
export class GroupCommit {
  /**
   * Callbacks run in the asynchronous context in which the log was opened. Otherwise the handlers of many runs would
   * see the `AsyncLocalStorage` of whichever caller set a batch going, such as its tenant or its open transaction.
   */
  readonly #scope = new AsyncResource('amends.GroupCommit');
  #changes: Change[] = [];
  // Who waits for the next write, for the one in flight, and whose turn it is now.
  #next: AfterSync[] = [];
  #inFlight: AfterSync[] | undefined;
  #calling: AfterSync[] | undefined;
  #scheduled = false;
  #failure: Error | undefined;

  constructor(
    private readonly log: Log,
    private readonly options: GroupCommitOptions,
  ) {}

  /** Changes that are added with no `afterSync` between them are written together. */
  add(key: string, value: string | undefined): void {
    if (this.#failure) return;
    this.#changes.push([key, value]);
    this.#schedule();
  }

  /** Callbacks run in the order given. */
  afterSync(callback: AfterSync): void {
    const waiting = this.#changes.length > 0 ? this.#next : (this.#inFlight ?? this.#calling);
    if (this.#failure || !waiting) return callback(this.#failure);
    waiting.push(callback);
    if (this.#changes.length >= EAGER_WRITE_CHANGES) this.#write();
  }

  /** After this nothing is written or acknowledged: what the disk holds of a failed write is unknown. */
  fail(error: Error): void {
    if (this.#failure) return;
    this.#failure = error;
    const waiting = [this.#calling, this.#inFlight, this.#next].flatMap((list) => list?.splice(0) ?? []);
    this.#changes = [];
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

  #write(): void {
    if (this.#inFlight || this.#changes.length === 0) return;
    this.#inFlight = this.#next;
    this.#next = [];
    this.options.beforeWrite();
    const changes = this.#changes;
    this.#changes = [];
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
