import { pause, type Clock } from '../../clock.js';
import { AmendsError } from '../../errors.js';
import { TICK_MS, type Broker } from './broker.js';
import type { Warn } from './messages.js';

/** Longer than the announcement of a coordinator that has died lasts. */
const ACQUIRE_TICKS = 9;

const RIVAL =
  'A coordinator with another log is running on this Redis with the same prefix. ' +
  'Stop it, or give each its own prefix.';

/** A coordinator's lease on its prefix. Two with different logs would take each other's messages. */
export class Lease {
  /** A rival took the prefix while this coordinator was away. */
  isLost = false;
  #acquired = false;
  #announcing = false;
  #released = false;

  /** `onAcquired` is called only the first time. */
  constructor(
    private readonly broker: Broker,
    private readonly logId: string,
    private readonly epoch: string,
    private readonly onAcquired: () => void,
  ) {}

  /** Rejects if a rival keeps the prefix. If Redis is down it resolves, and `renew` goes on trying. */
  async acquire(clock: Clock): Promise<void> {
    for (let tries = 1; (await this.#announce()) === false; tries++) {
      if (tries === ACQUIRE_TICKS) throw new AmendsError('UnavailableError', RIVAL);
      await pause(clock, TICK_MS);
    }
  }

  async renew(warn: Warn): Promise<void> {
    if ((await this.#announce()) === false) warn(RIVAL);
  }

  release(): void {
    this.#released = true;
    if (this.#acquired) this.broker.withdraw(this.logId, this.epoch);
  }

  async #announce(): Promise<boolean | undefined> {
    if (this.#announcing || this.#released) return undefined;
    this.#announcing = true;
    const held = await this.broker.announce(this.logId, this.epoch).catch(() => undefined);
    this.#announcing = false;
    if (held !== undefined) this.isLost = !held;
    if (held && !this.#acquired) {
      this.#acquired = true;
      this.onAcquired();
    }
    return held;
  }
}
