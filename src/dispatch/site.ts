import type { Cancel } from '../clock.js';
import { RateWindow } from './rate-window.js';
import type { SiteLimit } from './site-limits.js';
import type { SteadyTime } from './steady-time.js';

/** How many of the latest endings the interval is an average of. */
const INTERVAL_SAMPLES = 128;

/** How full a site is, and how fast its backlog moves. All tasks that no limit applies to share one of these. */
export class Site {
  readonly rate: RateWindow | undefined;
  /** The time from one ending to the next while tasks wait. */
  endingIntervalMs = 0;
  readonly #concurrency: number;
  #waiting = 0;
  /** Tasks that have been let out and have not ended, wherever they are. */
  #out = 0;
  #lastEnding: number | undefined;
  #endings = 0;
  #cancelWatch: Cancel | undefined;

  /** `onRoom` is called when the passing of time has made room. */
  constructor(
    readonly name: string,
    { concurrency, rate }: SiteLimit,
    private readonly time: SteadyTime,
    private readonly onRoom: () => void,
  ) {
    this.#concurrency = concurrency;
    this.rate = rate && new RateWindow(rate, time);
  }

  get room(): number {
    const room = this.#concurrency - this.#out;
    return this.rate ? Math.min(room, this.rate.room) : room;
  }

  get isCrowded(): boolean {
    return this.#waiting > Math.max(this.room, 0);
  }

  /** How long a task would wait if it let all the others go first. */
  get msToClear(): number {
    return this.#waiting * this.endingIntervalMs;
  }

  join(): void {
    this.#waiting++;
    this.watchRate();
  }

  leave(): void {
    if (--this.#waiting > 0) return;
    this.#lastEnding = undefined;
    this.#cancelWatch?.();
    this.#cancelWatch = undefined;
  }

  occupy(): void {
    this.#out++;
    this.rate?.reserve();
  }

  vacate(): void {
    this.#out--;
  }

  noteEnding(now: number): void {
    if (this.#lastEnding !== undefined) {
      this.endingIntervalMs +=
        (now - this.#lastEnding - this.endingIntervalMs) / Math.min(++this.#endings, INTERVAL_SAMPLES);
    }
    if (this.#waiting > 0) this.#lastEnding = now;
  }

  /** There is a timer only while tasks wait, so that an idle engine does not hold its process open. */
  watchRate(): void {
    if (!this.rate || this.#cancelWatch || this.#waiting === 0) return;
    const wait = this.rate.msUntilMoreRoom;
    if (wait === undefined) return;
    this.#cancelWatch = this.time.clock.after(wait, () => {
      this.#cancelWatch = undefined;
      // In this order, so that no room can come about between the look for it and the setting of the next timer.
      this.watchRate();
      this.onRoom();
    });
  }
}
