import type { Broker } from './broker.js';

/** A worker whose heartbeat stays the same for this many readings is dead. Ticks at which Redis is down do not count. */
const DEAD_AFTER_READINGS = 8;

/** The workers that are believed to be alive. */
export class WorkerRegistry {
  /** How often the heartbeats have been read. */
  readings = 0;
  readonly #workers = new Map<string, { heartbeat: string | undefined; quietReadings: number }>();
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
    if (known) known.quietReadings = 0;
    else this.#workers.set(worker, { heartbeat: undefined, quietReadings: 0 });
  }

  /** Reads the heartbeats, and returns the workers that have just been found dead. */
  async check(): Promise<Set<string>> {
    const dead = new Set<string>();
    if (this.#reading) return dead;
    this.#reading = true;
    const heartbeats = await this.broker.heartbeats().finally(() => (this.#reading = false));
    this.readings++;
    for (const [worker, heartbeat] of heartbeats) {
      if (this.#workers.get(worker)?.heartbeat !== heartbeat)
        this.#workers.set(worker, { heartbeat, quietReadings: 0 });
    }
    for (const [worker, state] of this.#workers) {
      if (state.quietReadings++ < DEAD_AFTER_READINGS) continue;
      this.#workers.delete(worker);
      this.broker.forget(worker);
      dead.add(worker);
    }
    return dead;
  }
}
