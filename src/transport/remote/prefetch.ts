import type { Cancel, Clock } from '../../clock.js';
import type { Task } from '../../core/task.js';

/** How long a task that found no free slot is kept in the hope of one, before another worker gets the chance. */
const LINGER = 20;

interface Offer {
  readonly tasks: Task[];
  cancelLinger: Cancel | undefined;
  readonly done: () => void;
}

/** A worker's slots. It never holds more tasks than slots for long, and asks for no job while it has none free. */
export class Intake {
  #free: number;
  #offers: Offer[] = [];
  #closed = false;

  constructor(
    private readonly clock: Clock,
    concurrency: number,
    private readonly worker: { take(task: Task): void; handBack(task: Task): void },
  ) {
    this.#free = concurrency;
  }

  /** Resolves once each task has a slot or has been handed back, and there is room for more. */
  offer(tasks: readonly Task[]): Promise<void> {
    return new Promise((done) => {
      const offer: Offer = { tasks: tasks.toReversed(), cancelLinger: undefined, done };
      this.#offers.push(offer);
      if (this.#closed) return this.close();
      this.#fill();
      if (offer.tasks.length > 0) offer.cancelLinger = this.clock.after(LINGER, () => this.#handBack(offer));
    });
  }

  release(): void {
    this.#free++;
    this.#fill();
  }

  close(): void {
    this.#closed = true;
    for (const offer of this.#offers.splice(0)) {
      this.#handBack(offer);
      offer.done();
    }
  }

  #fill(): void {
    for (const offer of this.#offers) {
      for (let task; this.#free > 0 && (task = offer.tasks.pop()); this.#free--) this.worker.take(task);
    }
    if (this.#free === 0 || this.#offers.length === 0) return;
    for (const offer of this.#offers) {
      offer.cancelLinger?.();
      offer.done();
    }
    this.#offers = [];
  }

  #handBack(offer: Offer): void {
    offer.cancelLinger?.();
    for (const task of offer.tasks.splice(0).reverse()) this.worker.handBack(task);
  }
}
