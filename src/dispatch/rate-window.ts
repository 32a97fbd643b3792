import type { StoredStarts } from '../store/records.js';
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

  get msUntilMoreRoom(): number | undefined {
    return this.#starts.msUntilFewer(this.time.now());
  }

  reserve(): void {
    this.#pending++;
  }

  unreserve(): void {
    this.#pending--;
  }

  /** Turns a reservation into a start, and returns what the next coordinator needs to know. */
  spend(): StoredStarts {
    const now = this.time.now();
    this.#pending--;
    this.#add(now, 1);
    return this.#stored.groups(now).map(([by, count]) => [by - this.time.aheadMs, count]);
  }

  /** Takes up what `spend` last returned to an earlier coordinator. */
  restore(stored: StoredStarts): void {
    const now = this.time.now();
    for (const [by, count] of stored) this.#add(Math.min(by + this.time.aheadMs, now), count);
  }

  #add(time: number, count: number): void {
    this.#starts.add(time, count);
    this.#stored.add(time, count);
  }
}

type Starts = StoredStarts[number];

/** The starts of the last `spanMs`. Times are rounded up to one of so many `parts` of it, which bounds the memory. */
class RecentStarts {
  readonly #groups: Starts[] = [];
  readonly #grainMs: number;
  #count = 0;

  constructor(
    private readonly spanMs: number,
    parts: number,
  ) {
    this.#grainMs = Math.ceil(spanMs / parts);
  }

  /** Times must not decrease. */
  add(time: number, count: number): void {
    const by = Math.ceil(time / this.#grainMs) * this.#grainMs;
    const last = this.#groups.at(-1);
    if (last?.[0] === by) last[1] += count;
    else this.#groups.push([by, count]);
    this.#count += count;
  }

  count(now: number): number {
    this.#forget(now);
    return this.#count;
  }

  groups(now: number): readonly Starts[] {
    this.#forget(now);
    return this.#groups;
  }

  /** How long it is until the count next falls. */
  msUntilFewer(now: number): number | undefined {
    const [first] = this.groups(now);
    // The clock drops fractions of a millisecond, so a start may have been almost one later than it is noted.
    return first && first[0] + this.spanMs + 1 - now;
  }

  #forget(now: number): void {
    for (let first; (first = this.#groups[0]) && first[0] + this.spanMs < now; this.#groups.shift()) {
      this.#count -= first[1];
    }
  }
}
