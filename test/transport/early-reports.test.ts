import { defineWorkflow } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { siteLimitsOf } from '../../src/dispatch/site-limits.js';
import { RemoteTransport } from '../../src/transport/remote/remote-transport.js';
import { Catalog } from '../../src/plan/catalog.js';
import { ManualClock } from '../support/manual-clock.js';

const plan = (step) => step.read('ask', { site: 'bank', run: () => 1 });
const catalog = new Catalog([defineWorkflow({ name: 'banked', input: z.any(), plan })]);
const limits = siteLimitsOf({ bank: { rate: { limit: 1, per: '1h' } } }, catalog);
const taskOf = (id) => ({ id, plan: catalog.all()[0].fingerprint, node: 0, handler: 'run', attempt: 1, timeout: 1000 });

/** One life of a coordinator's transport. `disk` is what outlives it, in the order in which it was written. */
async function life(disk) {
  const [clock, granted] = [new ManualClock(), []];
  let receive;
  const broker = {
    connect: async () => undefined,
    heartbeats: async () => new Map(),
    announce: async () => true,
    listen: (_mailbox, listener) => (receive = listener),
    post: () => undefined,
  };
  const transport = new RemoteTransport({ catalog, limits, broker, clock, epoch: 'e', warn: expect.unreachable });
  await transport.open({
    recentStarts: async () => disk.findLast(({ starts }) => starts)?.starts,
    saveRecentStarts: (_site, starts) => disk.push({ starts }),
    report: (id) => disk.push({ answered: id }),
    claim: (id) => granted.push(id),
    queued: () => undefined,
  });
  const hear = (message) =>
    receive(JSON.stringify({ worker: 'w', at: 0, claims: [], spare: [], reports: [], ...message }));
  return { transport, hear, granted };
}

test("a report that comes before its task is adopted still counts against the site's rate after the next crash", async () => {
  const disk = [];
  // The first coordinator granted the task, and died before it heard of the start. The report waits in the mailbox.
  const second = await life(disk);
  second.hear({ reports: [[1, 'a-0-1', 1, { type: 'succeeded' }]] });
  second.transport.adopt(taskOf('a-0-1'), 'w/1');
  second.transport.resumed();
  expect(disk).toEqual([{ starts: [[0, 1]] }, { answered: 'a-0-1' }]);

  const grantedAfter = async (stored) => {
    const third = await life(stored);
    third.transport.resumed();
    third.transport.dispatch(taskOf('b-0-1'));
    third.hear({ claims: [['b-0-1', 2]] });
    return third.granted;
  };
  expect(await grantedAfter(disk)).toEqual([]);
  expect(await grantedAfter([])).toEqual(['b-0-1']);
});
