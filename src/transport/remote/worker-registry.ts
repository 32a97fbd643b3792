import type { Broker } from './broker.js';

/** A worker whose pulse stays the same for this many readings is dead. Ticks at which Redis is down do not count. */
const DEAD_AFTER = 8;

/** The workers that are believed to be alive. */
export class Roster {
  /** How often the pulses have been read. */
  readings = 0;
  readonly #workers = new Map<string, { pulse: string | undefined; quiet: number }>();
  #reading = false;

  constructor(private readonly broker: Broker) {}

  get size(): number {
    return this.#workers.size;
  }

  alive(): Iterable<string> {
    return this.#workers.keys();
  }

  /** A message is a sign of life too. */
  heardFrom(worker: string): void {
    const known = this.#workers.get(worker);
    if (known) known.quiet = 0;
    else this.#workers.set(worker, { pulse: undefined, quiet: 0 });
  }

  /** Reads the pulses, and returns the workers that have just been found dead. */
  async check(): Promise<Set<string>> {
    const dead = new Set<string>();
    if (this.#reading) return dead;
    this.#reading = true;
    const pulses = await this.broker.heartbeats().finally(() => (this.#reading = false));
    this.readings++;
    for (const [worker, pulse] of pulses) {
      if (this.#workers.get(worker)?.pulse !== pulse) this.#workers.set(worker, { pulse, quiet: 0 });
    }
    for (const [worker, state] of this.#workers) {
      if (state.quiet++ < DEAD_AFTER) continue;
      this.#workers.delete(worker);
      this.broker.forget(worker);
      dead.add(worker);
    }
    return dead;
  }
}
