import { atMost, systemClock } from '../../clock.js';
import { RetryLater } from '../../worker/endings.js';
import { abortable } from '../abortable.js';
import type { Connection, Driver } from './driver.js';
import { cannotConnect } from './failures.js';

/** How long urgent work waits for the pool before it looks to the spare connection. */
const URGENT_POOL_WAIT_MS = 50;
/** How long an ending waits for the server to drop the work of a connection that was destroyed. */
const DESTROY_TIMEOUT_MS = 5000;
/** A pool has stalled if none of our connections has come or gone for this long. */
const STALL_MS = 500;
/** How long after a stall the queue is kept short, and how short. */
const SHEDDING_MS = 10_000;
const SHEDDING_QUEUE_LENGTH = 8;

export interface Checkout<Tx> {
  readonly connection: Connection<Tx>;
  /** It may be inside a transaction, so it must not go back to the pool. */
  dirty: boolean;
}

/** Checks a site's connections out of its pool, and sees that each goes back clean or not at all. */
export class Checkouts<Tx> {
  readonly #queue = new PoolQueue();
  #spareIsOut = false;

  constructor(private readonly driver: Driver<Tx>) {}

  /**
   * Work is `urgent` if it deals with a prepared transaction. Every connection of the pool may be waiting for
   * that one's locks, so it can have the spare one.
   */
  async use<Result>(
    signal: AbortSignal,
    urgent: boolean,
    work: (checkout: Checkout<Tx>) => Promise<Result>,
  ): Promise<Result> {
    signal.throwIfAborted();
    const { connection, isSpare } = await this.#acquire(signal, urgent);
    this.#queue.noteCheckout(1);
    const checkout = { connection, dirty: false };
    try {
      return await abortable(work(checkout), signal);
    } catch (error) {
      const kind = this.driver.errorKindOf(error);
      checkout.dirty ||= signal.aborted || kind === 'lost';
      if (kind === 'readOnly') {
        // The pool's address may lead to the new primary by now, but its connections never will.
        connection.retire();
        this.driver.dropIdle();
      }
      throw error;
    } finally {
      if (checkout.dirty) await atMost(systemClock, DESTROY_TIMEOUT_MS, connection.destroy());
      else connection.release();
      if (isSpare) this.#spareIsOut = false;
      this.#queue.noteCheckout(-1);
    }
  }

  async #acquire(signal: AbortSignal, urgent: boolean): Promise<{ connection: Connection<Tx>; isSpare: boolean }> {
    const queue = this.#queue;
    if (!urgent && queue.isTooLong) throw poolIsBusy();
    const pooled = this.driver.connect();
    queue.waiting++;
    try {
      for (;;) {
        const connection = await abortable(within(urgent ? URGENT_POOL_WAIT_MS : STALL_MS, pooled), signal);
        if (connection) return { connection, isSpare: false };
        if (!urgent && queue.checkForStall()) throw poolIsBusy();
        const spare = urgent && (await this.#spare(signal));
        if (!spare) continue;
        releaseWhenAcquired(pooled);
        return { connection: spare, isSpare: true };
      }
    } catch (error) {
      releaseWhenAcquired(pooled);
      throw error instanceof RetryLater ? error : cannotConnect(this.driver, error);
    } finally {
      queue.waiting--;
    }
  }

  /** Resolves to nothing if it is out already, or the server has no room for it. */
  async #spare(signal: AbortSignal): Promise<Connection<Tx> | undefined> {
    if (this.#spareIsOut) return undefined;
    this.#spareIsOut = true;
    const opening = this.driver.connectSpare();
    return abortable(opening, signal).catch(() => {
      releaseWhenAcquired(opening);
      this.#spareIsOut = false;
      return undefined;
    });
  }
}

/**
 * The calls that wait for a site's pool. Each holds a slot of its worker's concurrency. If the pool's connections wait
 * for the locks of a prepared transaction, its run needs such a slot to go on, so a long queue would be a deadlock.
 */
class PoolQueue {
  waiting = 0;
  #checkedOut = 0;
  #movedAt = 0;
  #sheddingUntil = 0;

  /** Whether a newcomer should come back later. */
  get isTooLong(): boolean {
    return this.waiting >= SHEDDING_QUEUE_LENGTH && performance.now() < this.#sheddingUntil;
  }

  noteCheckout(change: 1 | -1): void {
    this.#checkedOut += change;
    this.#movedAt = performance.now();
  }

  /** Whether those who wait should give up for now. */
  checkForStall(): boolean {
    const now = performance.now();
    if (this.#checkedOut === 0 || now - this.#movedAt < STALL_MS) return false;
    this.#sheddingUntil = now + SHEDDING_MS;
    return true;
  }
}

/** A request for a connection cannot be withdrawn. */
function releaseWhenAcquired(unwanted: Promise<Connection<unknown>>): void {
  unwanted.then((connection) => connection.release()).catch(() => undefined);
}

function within<Result>(durationMs: number, work: Promise<Result>): Promise<Result | undefined> {
  let timer: NodeJS.Timeout;
  const late = new Promise<undefined>((resolve) => (timer = setTimeout(resolve, durationMs, undefined)));
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Spread out, so that those who were sent away together do not come back together. */
function poolIsBusy(): RetryLater {
  const after = Math.round(STALL_MS * (1 + 2 * Math.random()));
  return new RetryLater({ after, cause: new Error('Every connection of the pool is busy.') });
}
