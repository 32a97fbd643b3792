// A coordinator whose one step blocks the event loop, in the first attempt only, until a file appears.
import { existsSync, writeSync } from 'node:fs';
import { defineWorkflow, openEngine } from 'amends';
import { z } from 'zod';

const { log, prefix, timeout, release, starts } = JSON.parse(process.argv[2]);
// Not through a stream, which may need the event loop.
const say = (line) => writeSync(1, `${line}\n`);
const tell = (_fields, line) => say(line);

function run({ attempt }) {
  say(`Attempt ${attempt}`);
  while (attempt === 1 && !existsSync(release)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
}

const workflow = defineWorkflow({
  name: 'render',
  input: z.null(),
  plan: (step) => step.retriable('render', { run, timeout, retry: { delay: 1 } }),
});
const logger = { debug() {}, info: tell, warn: tell, error: tell };
const engine = await openEngine({ workflows: [workflow], log, prefix, logger });
if (starts) await new Promise((resolve) => process.stdin.once('data', resolve));
const started = await engine.start(workflow, null, { id: 'only' });
say(`Result ${(await started.result()).status}`);
