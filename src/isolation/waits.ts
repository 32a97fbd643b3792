import type { Denial } from './admission-control.js';
import { AgeQueues } from './age-queue.js';
import { Multimap } from './multimap.js';
import type { Transaction } from './transaction.js';

export type Blocker = Extract<Denial, { type: 'wait' }>;

/** One step that waits. */
export interface Waiter<Step> {
  /** In order of arrival. */
  readonly age: number;
  readonly step: Step;
  readonly transaction: Transaction;
  readonly resource: string | undefined;
  blocker: Blocker;
}

/** Who waits for whom, and who is due to ask again. None of it is stored: after a restart every step asks anew. */
export class Waits<Step> {
  readonly due = new Set<Waiter<Step>>();
  readonly #byTransaction = new Multimap<Transaction, Waiter<Step>>();
  /** Of those who wait for one resource, only the first is listed here. The rest wait for that one to leave. */
  readonly #byBlocker = new Multimap<Transaction, Waiter<Step>>();
  readonly #byResource = new AgeQueues<Waiter<Step>>();
  #arrivals = 0;

  /** A step that still waits for the same resource keeps its place. */
  put(earlier: Waiter<Step> | undefined, step: Step, transaction: Transaction, blocker: Blocker): Waiter<Step> {
    const resource = blocker.resource === undefined ? undefined : JSON.stringify([blocker.domain, blocker.resource]);
    if (earlier && earlier.resource !== resource) this.remove(earlier);
    const waiter =
      earlier && earlier.resource === resource
        ? earlier
        : { age: this.#arrivals++, step, transaction, resource, blocker };
    this.due.delete(waiter);
    this.#byBlocker.remove(waiter.blocker.on, waiter);
    waiter.blocker = blocker;
    this.#byTransaction.add(transaction, waiter);
    if (resource !== undefined) this.#byResource.add(resource, waiter);
    if (!this.ahead(waiter)) this.#byBlocker.add(blocker.on, waiter);
    return waiter;
  }

  remove(waiter: Waiter<Step>): void {
    this.due.delete(waiter);
    this.#byTransaction.remove(waiter.transaction, waiter);
    this.#byBlocker.remove(waiter.blocker.on, waiter);
    if (waiter.resource === undefined) return;
    this.#byResource.remove(waiter.resource, waiter);
    const next = this.#byResource.get(waiter.resource)?.from(waiter.age);
    if (next) this.due.add(next);
  }

  /** Call it after each event of a transaction. */
  wake(transaction: Transaction): void {
    for (const waiter of this.#byBlocker.get(transaction)) this.due.add(waiter);
    for (const waiter of this.#byTransaction.get(transaction)) this.due.add(waiter);
  }

  of(transaction: Transaction): ReadonlySet<Waiter<Step>> {
    return this.#byTransaction.get(transaction);
  }

  /** The waiter just before it, if it is in the queue for a resource. */
  ahead({ resource, age }: Waiter<Step>): Waiter<Step> | undefined {
    return resource === undefined ? undefined : this.#byResource.get(resource)?.before(age);
  }

  /** What it waits for now. Only the head of a queue keeps that up to date. */
  blockerOf(waiter: Waiter<Step>): Blocker {
    return ((waiter.resource === undefined ? undefined : this.#byResource.get(waiter.resource)?.first) ?? waiter)
      .blocker;
  }

  /** Whether a wait could be what closes a cycle: somebody waits for its transaction, or behind it. */
  isAwaited({ transaction, resource, age }: Waiter<Step>): boolean {
    return (
      this.#byBlocker.get(transaction).size > 0 ||
      (resource !== undefined && !!this.#byResource.get(resource)?.from(age + 1))
    );
  }
}
