// What keyLocks costs where nothing collides, and what a long line of waiting runs adds to that.
import { performance } from 'node:perf_hooks';
import { z } from 'zod';
import { domain, keyLocks } from '../amends-isolation.js';
import { defineWorkflow, openEngine, sequence } from '../amends.js';
import { applyLoad } from '../harness/load.js';

const IN_FLIGHT = 256;
const KEYS = 1_000_000;
const bank = domain('bank', { sites: ['a', 'b', 'c'], policy: keyLocks() });
const input = z.object({ key: z.int() });
const touches = ({ input }) => [input.key];
const nothing = () => undefined;

const threeSteps = (name, sites, isolate) =>
  defineWorkflow({
    name,
    input,
    isolate,
    plan: (step) =>
      sequence(...sites.map((site) => step.compensatable(site, { site, touches, run: nothing, compensate: nothing }))),
  });
const inside = threeSteps('inside', bank.sites, bank);
const outside = threeSteps('outside', ['x', 'y', 'z']);
const holder = defineWorkflow({
  name: 'holder',
  input,
  isolate: bank,
  plan: (step) =>
    sequence(step.signal('go', { payload: z.undefined() }), step.pivot('write', { site: 'a', touches, run: nothing })),
});

async function commit(engine, workflow, id) {
  const { status } = await (await engine.start(workflow, { key: Math.floor(Math.random() * KEYS) }, { id })).result();
  if (status !== 'committed') throw new Error(`A run has ${status}.`);
}

async function rateOf(engine, workflow, seconds) {
  const run = (id) => commit(engine, workflow, id);
  await applyLoad(run, { inFlight: IN_FLIGHT, seconds: seconds / 2 });
  return (await applyLoad(run, { inFlight: IN_FLIGHT, seconds })).perSecond;
}

let target;

export async function open({ variant, folder }) {
  const engine = await openEngine({ workflows: variant === 'none' ? [outside] : [outside, inside], dataDir: folder });
  target = { engine, workflow: variant === 'inside' ? inside : outside };
}

export const load = (amount) => applyLoad((id) => commit(target.engine, target.workflow, id), amount);
export const close = () => target.engine.close();

/** In microseconds a run: to commit one on a free key, to queue one on the held key, and to let one of those through. */
export async function admission({ waiting, folder, seconds }) {
  const engine = await openEngine({ workflows: [inside, holder], dataDir: folder });
  const MEASURED = 1000;
  const queued = [];
  const queue = async () => queued.push(await engine.start(inside, { key: -1 }));
  await rateOf(engine, inside, seconds / 2);
  const held = await engine.start(holder, { key: -1 });
  await applyLoad(queue, { inFlight: IN_FLIGHT, count: waiting });
  const free = 1e6 / (await rateOf(engine, inside, seconds));
  const join = 1e6 / (await applyLoad(queue, { inFlight: IN_FLIGHT, count: MEASURED })).perSecond;
  if ((await queued[0].status()) !== 'waiting') throw new Error('A run got past the lock.');

  const began = performance.now();
  await held.signal('go');
  await queued[MEASURED - 1].result();
  const pass = (1000 * (performance.now() - began)) / MEASURED;
  await engine.close();
  return { free, join, pass };
}
