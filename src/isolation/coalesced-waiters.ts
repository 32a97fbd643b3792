import { AgeQueues } from './age-queue.js';

export interface CoalescedWaiter<Step> {
  /** In order of arrival. */
  readonly age: number;
  readonly request: string;
  readonly step: Step;
}

/**
 * The items of an `each` put the same request, and get the same answer. So only the first of those that wait is asked
 * again after an event, and the next once that one has stopped waiting.
 */
export class CoalescedWaiters<Step> {
  /** Those that have come to the front, and have yet to ask. */
  readonly due = new Set<CoalescedWaiter<Step>>();
  readonly #queues = new AgeQueues<CoalescedWaiter<Step>>();
  #arrivals = 0;

  /** A step that still puts the same request keeps its place. */
  put(earlier: CoalescedWaiter<Step> | undefined, step: Step, request: string): CoalescedWaiter<Step> {
    if (earlier?.request === request) return earlier;
    if (earlier) this.remove(earlier);
    const coalescedWaiter = { age: this.#arrivals++, request, step };
    this.#queues.add(request, coalescedWaiter);
    return coalescedWaiter;
  }

  remove(coalescedWaiter: CoalescedWaiter<Step>): void {
    const wasFirst = this.isFirst(coalescedWaiter);
    this.due.delete(coalescedWaiter);
    this.#queues.remove(coalescedWaiter.request, coalescedWaiter);
    const next = wasFirst ? this.#queues.get(coalescedWaiter.request)?.first : undefined;
    if (next) this.due.add(next);
  }

  isFirst(coalescedWaiter: CoalescedWaiter<Step>): boolean {
    return this.#queues.get(coalescedWaiter.request)?.first === coalescedWaiter;
  }
}
