import type { Cancel, Clock } from '../clock.js';
import type { BacklogItem } from './lane.js';

/** A suspect that has lasted this long lets the next one go, which may be the very task that it waits for. */
const ALONE_FOR_MS = 30_000;

/**
 * Lets out one suspect at a time: a task whose step has been lost in crash after crash. If one of them is the cause, the
 * next crash then costs the others nothing.
 */
export class Quarantine {
  #out: BacklogItem | undefined;
  #cancelTimer: Cancel | undefined;

  /** `onRoom` is called when the passing of time has made room. */
  constructor(
    private readonly clock: Clock,
    private readonly onRoom: () => void,
  ) {}

  get hasRoom(): boolean {
    return this.#out === undefined;
  }

  enter(item: BacklogItem): void {
    this.#out ??= item;
  }

  /** Its time counts from here. */
  claimed(item: BacklogItem): void {
    if (item !== this.#out) return;
    const onTime = () => {
      this.leave(item);
      this.onRoom();
    };
    this.#cancelTimer ??= this.clock.after(ALONE_FOR_MS, onTime, { background: true });
  }

  leave(item: BacklogItem): void {
    if (item !== this.#out) return;
    this.#cancelTimer?.();
    this.#out = this.#cancelTimer = undefined;
  }
}
