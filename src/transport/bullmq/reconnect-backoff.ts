const FIRST_DELAY_MS = 50;
/** Half the time after which a silent worker is taken for dead, since the coordinator may reconnect before it. */
const MAX_DELAY_MS = 2000;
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
