// Every policy on one workload: transfers between two sites, some refused, and audits that read two.
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import * as isolation from '../amends-isolation.js';
import { defineWorkflow, openEngine, Refusal, sequence } from '../amends.js';
import { applyLoad } from '../harness/load.js';

const { accessGraph, domain, forbid, keyLocks, marks, polarized, siteGraph, siteQueue, syncPoints } = isolation;

const [IN_FLIGHT, STEP_MS, AUDITS, REFUSED, ROUTES] = [16, 5, 0.1, 0.05, 200];

export const contentions = {
  low: { title: 'Low contention: 64 sites, 1,000 keys at each', sites: 64, keys: 1000 },
  high: { title: 'High contention: 4 sites, 8 keys at each', sites: 4, keys: 8 },
};

export const policies = {
  none: () => undefined,
  keyLocks,
  siteGraph,
  "siteQueue 'run'": siteQueue,
  "siteQueue 'step'": () => siteQueue({ hold: 'step' }),
  "accessGraph 'step'": accessGraph,
  "accessGraph 'run'": () => accessGraph({ hold: 'run' }),
  syncPoints,
  'forbid serializable': () => forbid('serializable'),
  'forbid noDoubleCount': () => forbid('_(look,check) _(take,put)+'),
  marks,
  polarized,
};

export async function measure({ policy, contention, folder, seconds }) {
  const { sites: count, keys } = contentions[contention];
  let state = 7919;
  const below = (bound) => (state = (state * 48271) % 2147483647) % bound;
  const sites = Array.from({ length: count }, (_, place) => `s${place}`);
  const isolate = policy === 'none' ? undefined : domain('all', { sites, policy: policies[policy]() });

  /** By run: the time that it has spent inside handlers. For the rest it waited. */
  const working = new Map();
  const work = async ({ runId }) => {
    const began = performance.now();
    await sleep(STEP_MS);
    working.set(runId, (working.get(runId) ?? 0) + performance.now() - began);
  };
  const put = async (context) => {
    await work(context);
    if (context.input.refuse) throw new Refusal('No.');
  };
  const input = z.object({ from: z.int(), to: z.int(), refuse: z.boolean() });
  const routes = Array.from({ length: ROUTES }, (_, place) => {
    const first = below(count);
    const from = { site: sites[first], touches: ({ input }) => [input.from] };
    const to = { site: sites[(first + 1 + below(count - 1)) % count], touches: ({ input }) => [input.to] };
    const plan =
      place < AUDITS * ROUTES
        ? (step) => sequence(step.read('look', { ...from, run: work }), step.read('check', { ...to, run: work }))
        : (step) =>
            sequence(
              step.compensatable('take', { ...from, run: work, compensate: work }),
              step.pivot('put', { ...to, run: put }),
            );
    return defineWorkflow({ name: `w${place}`, input, isolate, plan });
  });

  const engine = await openEngine({ workflows: routes, dataDir: folder });
  let tally;
  const run = async (id) => {
    const began = performance.now();
    const given = { from: below(keys), to: below(keys), refuse: below(1000) < 1000 * REFUSED };
    const { error } = await (await engine.start(routes[below(ROUTES)], given, { id })).result();
    tally.waited += performance.now() - began - (working.get(id) ?? 0);
    working.delete(id);
    if (error?.name === 'IsolationError' || error?.name === 'DeadlockError') tally.aborted++;
    else if (error && error.name !== 'Refusal') throw new Error(`A run aborted with ${error.name}: ${error.message}`);
  };
  const load = (span) => {
    tally = { waited: 0, aborted: 0 };
    return applyLoad(run, { inFlight: IN_FLIGHT, seconds: span });
  };
  await load(seconds / 4);
  const { runs, perSecond } = await load(seconds);
  await engine.close();
  // A run that the policy aborted did none of its work.
  return {
    perSecond: perSecond * (1 - tally.aborted / runs),
    waited: tally.waited / runs,
    aborted: (100 * tally.aborted) / runs,
  };
}
