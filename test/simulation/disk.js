import { LogError } from '../../dist/storage/log.js';
import { MemoryLog } from '../../dist/storage/memory-log.js';

/** Counts what is on the disk, to hold the head to it after every batch. A crash could follow any of them. */
class Counts {
  #keys = { i: new Set(), o: new Set(), s: new Set(), u: new Set() };
  /** By run: the keys of its records. */
  #records = new Map();
  #head;

  untrueAfter(changes) {
    for (const [key, value] of changes) {
      const number = key.slice(1, 10);
      if (key === 'head') this.#head = JSON.parse(value);
      if (key[0] === 'r' && !this.#records.has(number)) this.#records.set(number, new Set());
      const keys = key[0] === 'r' ? this.#records.get(number) : this.#keys[key[0]];
      if (value === undefined) keys?.delete(key);
      else keys?.add(key);
    }
    const { i: ids, o: policyLog, s: summaries, u: unfinished } = this.#keys;
    const { nextNumber, deleted, openRecords, isolated = 0, tally = {} } = this.#head;
    const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
    if (nextNumber - 1 - deleted !== ids.size) return 'number of runs';
    if (sum(Object.values(tally)) !== summaries.size) return 'number of ended runs';
    if (isolated !== policyLog.size) return 'length of the policy log';
    const records = sum([...unfinished].map((key) => this.#records.get(key.slice(1))?.size));
    return openRecords === records ? undefined : 'number of records';
  }
}

/** What survives a crash. A write takes time, and a crash or a failure may come on either side of its sync. */
export class Disk {
  #durable = new MemoryLog();
  #counts = new Counts();

  constructor(world, onDurable) {
    this.world = world;
    this.onDurable = onDurable;
  }

  openOn(machine) {
    const { world } = this;
    const { random } = world;
    const durable = this.#durable;
    const { lead, fence } = world.failover?.takeOver(machine) ?? {};
    const later = async (read) => {
      await machine.sleep(random.between(0, 1));
      fence?.();
      const found = await read();
      await machine.sleep(random.between(0, 1));
      return found;
    };
    return {
      lead,
      get: (key) => later(() => durable.get(key)),
      scan: (range) => later(() => durable.scan(range)),
      close: async () => {},
      write: async (changes) => {
        const fault = world.strikes('crashAtWrite') ? 'crash' : world.strikes('failedWrite') ? 'failure' : undefined;
        await machine.sleep(world.strikes('slowWrite') ? random.between(20, 1500) : random.between(0, 4));
        fence?.();
        if (!fault || random.chance(0.5)) {
          await durable.write(changes);
          const untrue = this.#counts.untrueAfter(changes);
          if (untrue) world.violate(`a batch left the head with the wrong ${untrue}`);
          this.onDurable(changes);
        }
        if (fault === 'crash') machine.kill();
        await machine.sleep(0);
        if (fault) throw new LogError('LogAccessError', 'The simulated disk is full.');
      },
    };
  }
}
