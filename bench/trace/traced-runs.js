// The process that strace watches: a few runs, one at a time. It marks moments by asking for files that do not exist.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { stepsOf, workloads } from '../workloads/list.js';

const [subject, folder] = process.argv.slice(2);
const mark = (...words) => existsSync(join(folder, ['mark', ...words].join('@')));

const contender = await import(subject === 'amends' ? '../contenders/embedded.js' : '../contenders/bare-loop.js');

for (const workload of [workloads.three, workloads.undone]) {
  // An output is stored, so it can be looked for in what is written. A refusal and an undo have none.
  const { names } = stepsOf(workload);
  const defined = await contender.define(workload, (id, call) => {
    mark('before', `${id} ${call}`);
    const output = names.includes(call) ? `output of ${id} ${call}` : undefined;
    mark('after', `${id} ${call}`, output ?? '');
    return output;
  });
  const setting = { workload, folder: join(folder, workload.name) };
  const runner = await (subject === 'amends'
    ? contender.engine(defined, setting)
    : contender.loop(defined, { ...setting, sync: false }));

  for (const id of [1, 2, 3].map((number) => `${workload.name}-${number}`)) {
    mark('after', `${id} start()`, id);
    const status = await runner.run(id);
    mark('before', `${id} ${status}`);
  }
  await runner.close();
}
