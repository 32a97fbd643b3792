import type { Clock } from '../clock.js';

/** The wall clock, except that it stands still where that is set back. Nothing that waits gets younger. */
export class SteadyTime {
  /** How far it has got ahead of the wall clock. */
  aheadMs = 0;
  #latest = -Infinity;

  constructor(readonly clock: Clock) {}

  now(): number {
    const now = this.clock.now() + this.aheadMs;
    if (now < this.#latest) this.aheadMs += this.#latest - now;
    else this.#latest = now;
    return this.#latest;
  }
}
