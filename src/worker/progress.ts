import type { Cancel, Clock } from '../clock.js';
import { isInstance, messageOf } from '../errors.js';
import type { Types } from '../values/classes.js';
import { encode, type Encoded } from '../values/encoding.js';
import { fitsIn } from '../values/limits.js';

/** The least time between two values of one attempt. */
const MIN_INTERVAL_MS = 250;
export const MAX_PROGRESS_BYTES = 4096;

/** Passes on one attempt's progress: the first value at once, and after that the latest, a few times a second. */
export class ProgressThrottle {
  #waiting: { value: unknown } | undefined;
  #cancelPause: Cancel | undefined;
  #closed = false;
  #warned = false;

  constructor(
    private readonly clock: Clock,
    private readonly send: (value: Encoded) => void,
    private readonly warn: (message: string) => void,
    private readonly types?: Types,
  ) {}

  push(value: unknown): void {
    if (this.#closed) return;
    this.#waiting = { value };
    if (!this.#cancelPause) this.#pass();
  }

  close(): void {
    this.#closed = true;
    this.#cancelPause?.();
  }

  #pass(): void {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    this.#cancelPause = waiting && this.clock.after(MIN_INTERVAL_MS, () => this.#pass(), { background: true });
    if (waiting) this.send(this.#encode(waiting.value));
  }

  /** A throw would make the attempt unknown, so a bad value is replaced by what is wrong with it. */
  #encode(value: unknown): Encoded {
    let problem = 'is larger than the limit of 4 KiB.';
    try {
      const text = encode(value, this.types);
      if (fitsIn(MAX_PROGRESS_BYTES, text)) return text;
    } catch (error) {
      if (!isInstance(error, RangeError)) problem = messageOf(error).slice(0, 500);
    }
    const message = `The value given to progress() ${problem}`;
    if (!this.#warned) this.warn(message);
    this.#warned = true;
    return encode(message);
  }
}
