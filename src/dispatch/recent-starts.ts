/** So many handlers had started by this time. */
export type Starts = [by: number, count: number];

/** The starts of the last `span`. Times are rounded up to one of so many `parts` of it, which bounds the memory. */
export class RecentStarts {
  readonly #groups: Starts[] = [];
  readonly #grain: number;
  #count = 0;

  constructor(
    private readonly span: number,
    parts: number,
  ) {
    this.#grain = Math.ceil(span / parts);
  }

  /** Times must not decrease. */
  add(time: number, count: number): void {
    const by = Math.ceil(time / this.#grain) * this.#grain;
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
  untilFewer(now: number): number | undefined {
    const [first] = this.groups(now);
    // The clock drops fractions of a millisecond, so a start may have been almost one later than it is noted.
    return first && first[0] + this.span + 1 - now;
  }

  #forget(now: number): void {
    for (let first; (first = this.#groups[0]) && first[0] + this.span < now; this.#groups.shift()) {
      this.#count -= first[1];
    }
  }
}
