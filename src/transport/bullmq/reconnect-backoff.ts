import { ROLL_CALL_READINGS, TICK_MS } from '../remote/broker.js';

const FIRST_DELAY_MS = 50;
/** A coordinator may get to Redis before a worker does, and gives up the worker's tasks once its roll call is over. */
const MAX_DELAY_MS = (ROLL_CALL_READINGS * TICK_MS) / 2;
/** An outage is over when no connection has been lost for this long. */
const QUIET_MS = 5000;

/**
 * When to connect again. ioredis counts its tries afresh whenever a server lets it in, so by that count it would never
 * back off from a replica that answers READONLY. Waiting for as long as the outage has lasted doubles the delay however
 * many connections share it.
 */
export class ReconnectBackoff {
  #firstLossAt = -Infinity;
  #lastLossAt = -Infinity;

  nextDelayMs(): number {
    const now = performance.now();
    if (now - this.#lastLossAt > QUIET_MS) this.#firstLossAt = now;
    this.#lastLossAt = now;
    return Math.min(FIRST_DELAY_MS + now - this.#firstLossAt, MAX_DELAY_MS) * (1 - Math.random() / 2);
  }

  /** There is another server to try. */
  reset(): void {
    this.#lastLossAt = -Infinity;
  }
}
