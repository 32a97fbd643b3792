import { createHash } from 'node:crypto';
import { present } from '../errors.js';

/** The scenarios that are known and have not been tried. */
export class Frontier<Variation> {
  /** By how many of a scenario's variations do more than choose a path. */
  readonly #pools: (readonly Variation[])[][] = [];
  #draws = 0;
  #random: number;

  /** A pool keeps no more than `capacity` scenarios, since no more could be tried. */
  constructor(
    private readonly capacity: number,
    seed: number,
    private readonly choosesPath: (variation: Variation) => boolean,
  ) {
    // Hashed, so that neighbouring seeds have nothing in common. The generator would stay at zero.
    this.#random = createHash('sha256').update(String(seed)).digest().readInt32LE() || 1;
  }

  get size(): number {
    return this.#pools.reduce((sum, pool) => sum + pool.length, 0);
  }

  add(scenario: readonly Variation[]): void {
    const faults = scenario.filter((variation) => !this.choosesPath(variation)).length;
    const pool = (this.#pools[faults] ??= []);
    pool[pool.length < this.capacity ? pool.length : this.#below(pool.length)] = scenario;
  }

  takeAll(): (readonly Variation[])[] {
    return this.#pools.splice(0).flat();
  }

  /**
   * One scenario at random. Refusals choose the path through a plan, and a deep path takes many, so every other draw
   * is among the scenarios with the fewest variations of any other kind.
   */
  draw(): readonly Variation[] {
    const pools = this.#pools.filter((pool) => pool.length > 0);
    const pool = present(pools[this.#draws++ % 2 === 0 ? 0 : this.#below(pools.length)], 'a pool of scenarios');
    return present(pool.splice(this.#below(pool.length), 1)[0], 'a scenario');
  }

  /** Marsaglia's xorshift. */
  #below(bound: number): number {
    this.#random ^= this.#random << 13;
    this.#random ^= this.#random >>> 17;
    this.#random ^= this.#random << 5;
    return (this.#random >>> 0) % bound;
  }
}
