// The bare loop, with the least that four of amends' promises need, each in the cheapest way that we know: an id is looked
// up and indexed, every entry has a checksum, each handler gets a copy of the input, and the caller gets copies of the
// outputs. It still has no state of a run, timeouts, retries or recovery, and does not check that a value can be stored.
import { crc32 } from 'node:zlib';
import { Level } from 'level';
import { checkedInput } from '../workloads/order.js';
import { groupCommit } from './bare-loop.js';

export { define } from './bare-loop.js';

const sealed = (text) => crc32(text).toString(16).padStart(8, '0') + text;

export async function loop(saga, { folder, workload }) {
  // The size that amends uses. With the default, keys in no order make LevelDB compact far more.
  const db = new Level(folder, { writeBufferSize: 32 << 20 });
  await db.open();
  const append = groupCommit(db, true, sealed);
  return {
    async run(id) {
      if (db.getSync(`i${id}`) !== undefined) throw new Error(`The id ${id} is taken.`);
      const input = checkedInput(workload, id);
      await append({ id, input }, `i${id}`);
      const outputs = [];
      const durably = (step, handler) => {
        // A saga's handlers close over its input, so the copy is only paid for.
        if (copy(input)?.id !== input?.id) throw new Error(`Run ${id} has lost its input.`);
        const output = handler();
        outputs.push(copy(output));
        return append({ id, step, output }).then(() => output);
      };
      return saga(id, durably, input);
    },
    close: () => db.close(),
  };
}

function copy(value) {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copy);
  const fields = { ...value };
  for (const key in fields) if (typeof fields[key] === 'object') fields[key] = copy(fields[key]);
  return fields;
}
