import { pause, type Clock } from '../../clock.js';
import { AmendsError } from '../../errors.js';
import { TICK_MS, type Broker } from './broker.js';
import type { Warn } from './messages.js';

/** Longer than the announcement of a coordinator that has died lasts. */
const PATIENCE = 9;

const RIVAL =
  'A coordinator with another log is running on this Redis with the same prefix. ' +
  'Stop it, or give each its own prefix.';

/** A coordinator's hold on its prefix. Two with different logs would take each other's messages. */
export class Presence {
  /** A rival took the prefix while this coordinator was away. */
  isOusted = false;
  #leading = false;
  #announcing = false;
  #left = false;

  /** `onLead` is called when the hold is first gained. */
  constructor(
    private readonly broker: Broker,
    private readonly logId: string,
    private readonly epoch: string,
    private readonly onLead: () => void,
  ) {}

  /** Rejects if a rival keeps the prefix. If Redis is down it resolves, and `renew` goes on trying. */
  async take(clock: Clock): Promise<void> {
    for (let tries = 1; (await this.#announce()) === false; tries++) {
      if (tries === PATIENCE) throw new AmendsError('UnavailableError', RIVAL);
      await pause(clock, TICK_MS);
    }
  }

  async renew(warn: Warn): Promise<void> {
    if ((await this.#announce()) === false) warn(RIVAL);
  }

  leave(): void {
    this.#left = true;
    if (this.#leading) this.broker.withdraw(this.logId, this.epoch);
  }

  async #announce(): Promise<boolean | undefined> {
    if (this.#announcing || this.#left) return undefined;
    this.#announcing = true;
    const held = await this.broker.announce(this.logId, this.epoch).catch(() => undefined);
    this.#announcing = false;
    if (held !== undefined) this.isOusted = !held;
    if (held && !this.#leading) {
      this.#leading = true;
      this.onLead();
    }
    return held;
  }
}
