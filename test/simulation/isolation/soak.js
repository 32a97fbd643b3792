// Simulates runs under the isolation policies, and checks each history:
//   npm run soak:isolation -- [--policy <name>] [--histories 100000] [--from <seed>] [--bare]
//   npm run soak:isolation -- --policy marks --seed 17        replays one seed, and prints all that happens
// With --bare the same plans run in no domain, and the histories that fail the policy's check are counted.
import { parseArgs } from 'node:util';
import { SETUPS } from './setups.js';
import { HISTORIES_PER_SEED, IsolatedWorld } from './world.js';

const text = { type: 'string' };
const { values } = parseArgs({
  options: { policy: text, histories: text, from: text, seed: text, bare: { type: 'boolean' } },
});
const from = Number(values.seed ?? values.from ?? 1);
const seeds = values.seed ? 1 : Math.ceil(Number(values.histories ?? 10_000) / HISTORIES_PER_SEED);
if (!(from >= 1 && seeds >= 1) || (values.policy && !Object.hasOwn(SETUPS, values.policy))) {
  console.error(`Give whole numbers from 1, and as the policy one of ${Object.keys(SETUPS).join(', ')}.`);
  process.exit(2);
}

// Handlers throw all the time here, and their stacks are most of the cost.
if (!values.seed) Error.stackTraceLimit = 0;

let world;
process.on('unhandledRejection', (error) =>
  world.violate(`a promise was rejected with nobody listening: ${error?.stack}`),
);

async function holds(policy) {
  const tally = {};
  for (let seed = from; seed < from + seeds; seed++) {
    world = new IsolatedWorld(seed, policy, { bare: values.bare, trace: values.seed && console.log });
    const violation = await world.play();
    if (violation) {
      const replay = `npm run soak:isolation -- --policy ${policy} --seed ${seed}${values.bare ? ' --bare' : ''}`;
      console.log(`Seed ${seed} fails. ${violation}\nReplay it with: ${replay}`);
      return false;
    }
    for (const [what, count] of Object.entries(world.tally)) tally[what] = (tally[what] ?? 0) + count;
    // A simulation never yields to the event loop by itself.
    await new Promise(setImmediate);
  }
  console.log(JSON.stringify({ policy, ...Object.fromEntries(Object.entries(tally).sort()) }));
  return true;
}

for (const policy of values.policy ? [values.policy] : Object.keys(SETUPS))
  if (!(await holds(policy))) process.exitCode = 1;
