import { LogError } from '../../dist/storage/log.js';
import { MemoryLog } from '../../dist/storage/memory-log.js';

/** What survives a crash. A write takes time, and a crash or a failure may come on either side of its sync. */
export class Disk {
  #durable = new MemoryLog();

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
          this.onDurable(changes);
        }
        if (fault === 'crash') machine.kill();
        await machine.sleep(0);
        if (fault) throw new LogError('LogAccessError', 'The simulated disk is full.');
      },
    };
  }
}
