import type { Cancel, Clock } from '../../clock.js';
import type { Slots } from '../../worker/slot-lender.js';
import type { Offer } from './job-body.js';

/** How long a task that found no free slot is kept in the hope of one, before another worker gets the chance. */
const LINGER_MS = 20;

interface Batch {
  readonly tasks: Offer[];
  cancelLinger: Cancel | undefined;
  readonly done: () => void;
}

/** A worker's slots. It never holds more tasks than slots for long, and asks for no job while it has none free. */
export class Prefetch implements Slots {
  /** Below zero while handlers that have reclaimed their slots are over the limit. */
  #free: number;
  #batches: Batch[] = [];
  #closed = false;

  constructor(
    private readonly clock: Clock,
    concurrency: number,
    private readonly worker: { take(task: Offer): void; handBack(task: Offer): void },
  ) {
    this.#free = concurrency;
  }

  /** Resolves once each task has a slot or has been handed back, and there is room for more. */
  add(tasks: readonly Offer[]): Promise<void> {
    return new Promise((done) => {
      const batch: Batch = { tasks: tasks.toReversed(), cancelLinger: undefined, done };
      this.#batches.push(batch);
      if (this.#closed) return this.close();
      this.#fill();
      if (batch.tasks.length > 0) batch.cancelLinger = this.clock.after(LINGER_MS, () => this.#handBack(batch));
    });
  }

  release(): void {
    this.#free++;
    this.#fill();
  }

  areExhausted(): boolean {
    return this.#free <= 0;
  }

  lend(): void {
    this.release();
  }

  reclaim(): void {
    this.#free--;
  }

  close(): void {
    this.#closed = true;
    for (const batch of this.#batches.splice(0)) {
      this.#handBack(batch);
      batch.done();
    }
  }

  #fill(): void {
    for (const batch of this.#batches) {
      for (let task; this.#free > 0 && (task = batch.tasks.pop()); this.#free--) this.worker.take(task);
    }
    if (this.#free <= 0 || this.#batches.length === 0) return;
    for (const batch of this.#batches) {
      batch.cancelLinger?.();
      batch.done();
    }
    this.#batches = [];
  }

  #handBack(batch: Batch): void {
    batch.cancelLinger?.();
    for (const task of batch.tasks.splice(0).reverse()) this.worker.handBack(task);
  }
}
