// The process that holds the run of loop.js.
import { performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { z } from 'zod';
import { defineWorkflow, openEngine, optional, race, sequence } from '../amends.js';
import { memory as memoryNow } from '../harness/memory.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

let engine;
let onRound;

/** Each round takes a signal that has an id, ahead of a timer, and then has a handler make an effect. */
const workflow = defineWorkflow({
  name: 'loop',
  input: z.null(),
  plan: (step) =>
    step.loop('rounds', {
      from: () => 0,
      until: () => false,
      max: Infinity,
      plan: (round) => {
        const go = optional(
          race(step.signal('go', { payload: z.int() }), step.sleep('month', { duration: '30 days' })),
        );
        const run = ({ needs }) => {
          if (needs.go !== needs.round) throw new Error(`Round ${needs.round} got the signal of round ${needs.go}.`);
          onRound?.(needs.round);
          return needs.round + 1;
        };
        return sequence(go, step.retriable('bill', { needs: { round, go }, run }));
      },
    }),
});

/** Returns the time until the run can be read. */
export async function open({ dataDir, retention }) {
  const began = performance.now();
  engine = await openEngine({ workflows: [workflow], dataDir, retention });
  await (await engine.start(workflow, null, { id: 'loop' })).describe();
  return performance.now() - began;
}

/** Signals go 100 at a time, and at most 200 are ahead of the loop. */
export async function advance({ from, to }) {
  const run = engine.run('loop');
  const reaches = (round) => new Promise((resolve) => (onRound = (latest) => latest >= round && resolve()));
  for (let first = from; first < to; first += 100) {
    const rounds = Array.from({ length: Math.min(100, to - first) }, (_, index) => first + index);
    await Promise.all([reaches(first), ...rounds.map((round) => run.signal('go', round, { id: `go ${round}` }))]);
  }
  const next = await run.outputOf(`bill[${to - 1}]`);
  if (next !== to) throw new Error(`The loop has come to round ${next}, and not to ${to}.`);
}

export function memory() {
  collectGarbage();
  return memoryNow();
}
