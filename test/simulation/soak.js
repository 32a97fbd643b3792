// Runs the simulator:
//   npm run soak -- --runs 1000000 [--from <seed>] [--jobs <processes>]
//   npm run soak -- --seed 17          replays one seed, and prints all that happens
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { RUNS_PER_SEED } from './size.js';
import { UnattendedWorld } from './unattended-world.js';
import { World } from './world.js';

const text = { type: 'string' };
const { values } = parseArgs({ options: { runs: text, from: text, jobs: text, seed: text, stride: text } });
const option = (name, fallback) => {
  const value = Number(values[name] ?? fallback);
  if (Number.isSafeInteger(value) && value >= 1) return value;
  console.error(`--${name} must be a whole number from 1.`);
  process.exit(2);
};

let world;
process.on('unhandledRejection', (error) =>
  world.violate(`a promise was rejected with nobody listening: ${error?.stack}`),
);

/** Every fourth seed has a second world, of schedules and retention. Resolves to the tally, or to nothing if it fails. */
async function play(seed, trace) {
  const tally = {};
  for (const Kind of seed % 4 === 0 ? [World, UnattendedWorld] : [World]) {
    world = new Kind(seed, trace);
    const violation = await world.play().catch((error) => `It threw ${error.stack}`);
    if (violation) {
      console.log(`Seed ${seed} fails. ${violation}\nReplay it with: npm run soak -- --seed ${seed}`);
      return undefined;
    }
    add(tally, world.tally);
  }
  return tally;
}

function add(tally, more) {
  for (const [what, count] of Object.entries(more)) tally[what] = (tally[what] ?? 0) + count;
  return tally;
}

/** Resolves to the tally, or to nothing at the first seed that fails. */
async function playAll(from, seeds, stride) {
  const tally = {};
  for (let seed = from; seed < from + seeds; seed += stride) {
    const played = await play(seed);
    if (!played) return undefined;
    add(tally, { ...played, [`${world.mode} seeds`]: 1 });
    // A simulation never yields to the event loop by itself.
    await new Promise(setImmediate);
  }
  return tally;
}

async function playInProcesses(from, seeds, jobs) {
  const children = Array.from({ length: Math.min(jobs, seeds) }, (_, job) =>
    fork(import.meta.filename, [`--from=${from + job}`, `--runs=${(seeds - job) * RUNS_PER_SEED}`, `--stride=${jobs}`]),
  );
  const tallies = await Promise.all(
    children.map(async (child) => {
      let tally;
      child.on('message', (message) => (tally = message));
      await once(child, 'close');
      if (!tally) for (const other of children) other.kill();
      return tally;
    }),
  );
  return tallies.includes(undefined) ? undefined : tallies.reduce(add);
}

if (values.seed) {
  process.exitCode = (await play(option('seed'), console.log)) ? 0 : 1;
} else {
  const [from, jobs, seeds] = [
    option('from', 1),
    option('jobs', 1),
    Math.ceil(option('runs', 100_000) / RUNS_PER_SEED),
  ];
  const tally = jobs > 1 ? await playInProcesses(from, seeds, jobs) : await playAll(from, seeds, option('stride', 1));
  if (!tally) process.exitCode = 1;
  else if (values.stride) process.send(tally);
  else {
    for (const what of Object.keys(tally).sort()) console.log(`${String(tally[what]).padStart(10)}  ${what}`);
    console.log(`${seeds * RUNS_PER_SEED} runs of seeds ${from} to ${from + seeds - 1} hold.`);
  }
}
