// Tries to take a data folder, in a process or a thread of its own. It says how that went, and then keeps what it got.
import { join } from 'node:path';
import { parentPort, workerData } from 'node:worker_threads';

const { dataDir, as } = workerData ?? JSON.parse(process.argv[2]);
const ways = {
  log: async () => (await import('../../dist/src/runtime/log-place.js')).openLog({ dataDir }),
  // The first release has no lock but LevelDB's own.
  async level() {
    const db = new (await import('level')).Level(join(dataDir, 'log'));
    await db.open();
    return db;
  },
};
const outcome = await ways[as]().then(
  (held) => ((globalThis.held = held), 'opened'),
  (error) => error.cause?.code ?? String(error),
);
setInterval(() => {}, 60_000);
if (parentPort) parentPort.postMessage(outcome);
else process.on('disconnect', () => process.exit()).send(outcome);
