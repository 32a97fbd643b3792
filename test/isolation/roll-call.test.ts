import { defineWorkflow, sequence } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { VirtualClock } from '../../dist/src/testing/virtual-clock.js';
import { Cluster } from '../simulation/cluster.js';
import { Disk } from '../simulation/disk.js';
import { Network } from '../simulation/network.js';
import { randomFrom } from '../simulation/random.js';

/**
 * Two runs over a simulated Redis, each prepared at one site and about to prepare at the other's. Their coordinator is
 * killed just after it has dispatched those second steps.
 */
async function crossAndCrash({ jobsAreLost, second }) {
  const clock = new VirtualClock(0);
  let losing = false;
  const world = {
    clock,
    random: randomFrom(1),
    load: { sitesFor: () => undefined },
    strikes: (fault) => losing && fault === 'lostMessage',
    sleep: (duration) => new Promise((resolve) => clock.after(duration, resolve)),
    note: () => undefined,
    violate: expect.unreachable,
  };
  const pass = async (duration) => {
    let over = false;
    clock.after(duration, () => (over = true));
    while (!over) await clock.step();
  };
  const held = { commit: () => undefined, abort: () => undefined };
  const workflows = ['ab', 'ba'].map((name) =>
    defineWorkflow({
      name,
      input: z.undefined(),
      plan: (step) =>
        sequence(
          step.prepared('first', { site: name[0], prepare: () => undefined, ...held }),
          step.signal('go', { payload: z.undefined() }),
          step.prepared('second', { site: name[1], prepare: second, ...held }),
        ),
    }),
  );
  const cluster = new Cluster(world, workflows, new Disk(world, () => undefined), new Network(world));
  const ask = (request) => cluster.ask(request, { direct: true });

  const endings = {};
  for (const { name: id } of workflows) {
    void ask((service) => service.start({ workflow: id, id }))
      .then(() => ask((service) => service.result(id)))
      .then(({ status, error }) => (endings[id] = error?.name ?? status));
  }
  await pass(5000);
  losing = jobsAreLost;
  for (const { name: id } of workflows) void ask((service) => service.signal({ id, name: 'go' }));
  await pass(100);
  cluster.coordinator.machine.kill();
  losing = false;
  await pass(30_000);
  return endings;
}

test('tasks that a crash has lost are not taken for steps that wait at their sites', async () => {
  const endings = await crossAndCrash({ jobsAreLost: true, second: () => undefined });
  expect(endings).toEqual({ ab: 'committed', ba: 'committed' });
});

test('tasks that workers still hold after a crash can make a deadlock', async () => {
  const blocked = ({ signal }) =>
    new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  expect(await crossAndCrash({ jobsAreLost: false, second: blocked })).toEqual({ ba: 'DeadlockError' });
});
