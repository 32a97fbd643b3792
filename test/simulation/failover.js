import { LogError } from '../../dist/storage/log.js';

/** As in the PostgreSQL log. */
const FRESH_MS = 250;
/** A confirmation that was under way at the takeover, and the messages that waited for it. */
const IN_FLIGHT_MS = 5;

/**
 * A log that a successor can take over, as in PostgreSQL, and the oracle for deposed leaders. They live on for a while,
 * frozen or not, and hear of it only when they next use the log.
 */
export class Failover {
  #holder;

  constructor(world) {
    this.world = world;
    const depose = { name: 'deposeCoordinator', strike: () => this.#depose() };
    world.processFaults.push(...Array.from({ length: world.random.between(1, 3) }, () => depose));
  }

  /** Returns the machine's lead, and the fence that each use of the log must pass. */
  takeOver(machine) {
    const { clock, random } = this.world;
    if (this.#holder) this.#holder.deposedAt = clock.now();
    this.#holder = machine;
    const deposed = new LogError('LogAccessError', 'Another coordinator has taken over.');
    let onLost;
    const fence = () => {
      if (this.#holder === machine) return;
      onLost(deposed);
      throw deposed;
    };
    // Cut off from the log, a leader gets no answer at all for some time.
    const cutOffFor = random.pick([0, 0, 1500, 7000]);
    let confirmedAt = -Infinity;
    const lead = {
      lost: new Promise((resolve) => (onLost = resolve)),
      get isFresh() {
        return clock.now() - confirmedAt < FRESH_MS;
      },
      async confirm() {
        do {
          const askedAt = clock.now();
          await machine.sleep(1);
          const holds = machine.deposedAt === undefined;
          await machine.sleep(holds ? 1 : cutOffFor);
          if (!holds) fence();
          confirmedAt = Math.max(confirmedAt, askedAt);
        } while (!lead.isFresh);
      },
    };
    const beat = () => machine.after(500, () => lead.confirm().then(beat, () => {}));
    beat();
    return { lead, fence };
  }

  spoke(machine, message) {
    if (this.world.clock.now() <= Math.max(machine.deposedAt ?? Infinity, machine.pausedUntil) + IN_FLIGHT_MS) return;
    this.world.violate(`${machine.name} was deposed, and still said ${message}`);
  }

  heard(machine, mailbox) {
    if (!this.#isLongDeposed(machine)) return;
    const taken = (machine.taken ??= new Set());
    if (taken.has(mailbox)) this.world.violate(`${machine.name} was deposed, and goes on taking ${mailbox}`);
    taken.add(mailbox);
  }

  called(machine) {
    if (this.#isLongDeposed(machine)) this.world.violate(`${machine.name} was deposed, and still calls handlers`);
  }

  #isLongDeposed({ deposedAt = Infinity }) {
    return this.world.clock.now() > deposedAt + FRESH_MS;
  }

  #depose() {
    const { cluster, clock, random } = this.world;
    const { machine } = cluster.coordinator;
    if (!machine.alive) return;
    machine.pausedUntil = Math.max(machine.pausedUntil, clock.now() + random.pick([0, 0, 1500, 7000]));
    // No limit covers the calls of a process that has been given up.
    machine.frozenUntil = machine.pausedUntil;
    cluster.replaceCoordinator();
  }
}
