// The ceiling: one synced record as a run starts and one after each step, in shared batches. It checks the input and
// stores the same values as the others, but has no index of ids, checksums, retries or recovery, and its steps share one
// copy of the input.
import { setImmediate } from 'node:timers';
import { Level } from 'level';
import { checkedInput } from '../workloads/order.js';

export { asFunction as define } from '../workloads/as-function.js';

/** Half of the runs in flight. Writing that many at once lets the other half compute while the disk is busy. */
const WORTH_WRITING = 128;

/** `sync` is turned off only by the trace, to show that its check can fail. */
export async function loop(saga, { folder, workload, sync = true }) {
  const db = new Level(folder);
  await db.open();
  const append = groupCommit(db, sync);
  return {
    async run(id) {
      const input = checkedInput(workload, id);
      await append({ id, input });
      const durably = (step, handler) => {
        const output = handler();
        return append({ id, step, output }).then(() => output);
      };
      return saga(id, durably, input);
    },
    close: () => db.close(),
  };
}

/** A record's `alias` is a second key, which names the first. */
export function groupCommit(db, sync, seal = (text) => text) {
  // Keys of one length that only rise, so that LevelDB's tables never overlap.
  let key = 1e12;
  let next;
  let writing = false;

  function write() {
    if (writing || !next) return;
    const { batch, resolve, reject } = next;
    next = undefined;
    writing = true;
    batch.write({ sync }).then(() => {
      writing = false;
      write();
      resolve();
    }, reject);
  }

  return (record, alias) => {
    if (!next) {
      const opened = { batch: db.batch() };
      opened.synced = new Promise((resolve, reject) => Object.assign(opened, { resolve, reject }));
      next = opened;
      setImmediate(write);
    }
    const { batch, synced } = next;
    if (alias) batch.put(alias, seal(String(key)));
    batch.put(String(key++), seal(JSON.stringify(record)));
    if (batch.length >= WORTH_WRITING) write();
    return synced;
  };
}
