// Opens a log with the tests' migration, and kills itself just after its second batch of that.
import { openLog } from '../../dist/src/runtime/log-place.js';
import { Store } from '../../dist/src/store/store.js';
import { FORMAT_VERSION } from '../../dist/storage/log.js';
import { doubling } from './doubling.js';

const place = JSON.parse(process.argv[2]);
const log = await (place.url
  ? // The leader before it has just been killed, and this waits for its place.
    (await import('../../dist/storage/postgres/postgres-log.js')).PostgresLog.open(place, { onWait() {} })
  : openLog(place));
const write = log.write.bind(log);
let batches = 0;
log.write = async (changes) => {
  await write(changes);
  if (++batches === 2) process.kill(process.pid, 'SIGKILL');
};
const options = { migrations: [doubling(FORMAT_VERSION)], onProgress: console.log };
await Store.open(log, 'epoch', { ...options, defer: setImmediate, onFailure() {} });
await log.close();
