import type { Cancel, Clock } from '../../clock.js';
import { Heap, type HeapEntry } from '../../heap.js';

export type Timer<Payload> = HeapEntry<Payload>;

/** All of a coordinator's timers in one heap, behind a single timer of the clock's. */
export class Timers<Payload> {
  readonly #heap = new Heap<Payload>();
  #armed: { at: number; cancel: Cancel } | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly fire: (payload: Payload) => void,
    /** Any more that are due wait for the clock's next call. */
    private readonly maxPerTurn = Infinity,
  ) {}

  add(at: number, payload: Payload): Timer<Payload> {
    const timer = this.#heap.add(at, payload);
    this.#arm();
    return timer;
  }

  remove(timer: Timer<Payload>): void {
    this.#heap.remove(timer);
    // Waking early for a timer that has gone does no harm, but with none left nothing should hold the process.
    if (!this.#heap.first) this.#disarm();
  }

  clear(): void {
    this.#heap.clear();
    this.#disarm();
  }

  #arm(): void {
    const { first } = this.#heap;
    if (!first || (this.#armed && this.#armed.at <= first.at)) return;
    this.#disarm();
    this.#armed = { at: first.at, cancel: this.clock.at(first.at, () => this.#fireDue()) };
  }

  #disarm(): void {
    this.#armed?.cancel();
    this.#armed = undefined;
  }

  #fireDue(): void {
    const now = this.clock.now();
    const due: Payload[] = [];
    for (let { first } = this.#heap; first && first.at <= now && due.length < this.maxPerTurn; { first } = this.#heap) {
      this.#heap.remove(first);
      due.push(first.payload);
    }
    this.#disarm();
    this.#arm();
    for (const payload of due) this.fire(payload);
  }
}
