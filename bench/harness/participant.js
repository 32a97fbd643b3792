// One process of a deployment. It plays one role of one contender, and checks whatever passes through it.
import { performance } from 'node:perf_hooks';
import { outcomeOf } from '../workloads/list.js';
import { checkCalls } from './call-check.js';
import { applyLoad } from './load.js';

export { memory } from './memory.js';

let expected, calls, player;

/** Returns how long the role took to open, leaving out imports and the definition of the workflow. */
export async function open({ contender, role, ...setting }) {
  expected = outcomeOf(setting.workload);
  calls = checkCalls(expected.calls);
  const roles = await import(`../contenders/${contender}.js`);
  const defined = await roles.define(setting.workload, calls.record);
  const began = performance.now();
  player = await roles[role](defined, setting);
  return performance.now() - began;
}

export function load(amount) {
  return applyLoad(async (id) => {
    const status = await player.run(id);
    if (status !== expected.status) throw new Error(`Run ${id} ended as ${status}, and not as ${expected.status}.`);
  }, amount);
}

export function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export async function close() {
  await player.close();
  return calls.tally();
}
