import { RecentStarts, type Starts } from './recent-starts.js';
import type { Rate } from './site-limits.js';
import type { SteadyTime } from './steady-time.js';

/**
 * A rate limit that holds where the handlers start, however long a task takes to get there. A task counts from the
 * moment that it is let out until `per` after it is known to have started, which covers the `per` after its true start.
 */
export class RateWindow {
  /** Tasks that have been let out, and may start at any moment. */
  #pending = 0;
  readonly #starts: RecentStarts;
  /** The same, coarse enough to be written at every start. */
  readonly #stored: RecentStarts;

  constructor(
    private readonly rate: Rate,
    private readonly time: SteadyTime,
  ) {
    this.#starts = new RecentStarts(rate.per, 1000);
    this.#stored = new RecentStarts(rate.per, 16);
  }

  get room(): number {
    return this.rate.limit - this.#pending - this.#starts.count(this.time.now());
  }

  get untilMoreRoom(): number | undefined {
    return this.#starts.untilFewer(this.time.now());
  }

  reserve(): void {
    this.#pending++;
  }

  unreserve(): void {
    this.#pending--;
  }

  /** Turns a reservation into a start, and returns what the next coordinator needs to know. */
  spend(): string {
    const now = this.time.now();
    this.#pending--;
    this.#add(now, 1);
    return JSON.stringify(this.#stored.groups(now).map(([by, count]) => [by - this.time.lead, count]));
  }

  /** Takes up what `spend` last returned to an earlier coordinator. */
  restore(stored: string): void {
    const now = this.time.now();
    for (const [by, count] of JSON.parse(stored) as Starts[]) this.#add(Math.min(by + this.time.lead, now), count);
  }

  #add(time: number, count: number): void {
    this.#starts.add(time, count);
    this.#stored.add(time, count);
  }
}
