import { optional, sequence } from 'amends';
import { domain, forbid, keyLocks, siteQueue } from 'amends/isolation';
import { expect, test } from 'vitest';
import { HOUR } from '../../src/time/duration.js';
import { script } from '../support/script.js';
import { opened } from './opened.js';

const bankWith = (policy) => domain('bank', { sites: ['s', 't'], policy });
const looping = (step, rounds, body) =>
  step.loop('rounds', {
    from: () => 0,
    until: (round) => round === rounds,
    plan: (round) =>
      sequence(...body(), step.compute('next', { needs: { round }, value: ({ needs }) => needs.round + 1 })),
  });

test.each([keyLocks(), siteQueue(), forbid('serializable')])(
  'under $name, a loop keeps a site between its rounds, though it forgets them and restarts',
  async (policy) => {
    const isolate = bankWith(policy);
    const body = (step) => [step.retriable('bill', { site: 's' }), step.sleep('hour', { duration: '1h' })];
    const biller = script((step) => looping(step, 6, () => body(step)), { name: 'biller', isolate });
    const audit = script((step) => step.read('read', { site: 's' }), { name: 'audit', isolate });
    const rig = await opened([biller, audit], { roundsKept: 1 });
    await rig.begin(biller, 'biller');
    await rig.begin(audit, 'audit');
    await rig.pass(4.5 * HOUR);
    await rig.close();
    await rig.open();
    expect([biller.calls.length, audit.calls]).toEqual([5, []]);
    await rig.pass(2 * HOUR);
    expect(await rig.statuses('biller', 'audit')).toEqual(['committed', 'committed']);
    expect(await rig.keys('o')).toEqual([]);
  },
);

test('a prepared step meets itself in the next round, unless a child has committed it by then', () => {
  const isolate = bankWith(siteQueue());
  const hold = (step) => step.prepared('hold', { site: 's' });
  const { workflow } = script(hold, { name: 'child', isolate });
  const child = (step) => optional(step.child('child', { workflow, input: () => 1 }));
  const defining = (plan) => () => script(plan, { isolate });
  expect(defining((step) => looping(step, 2, () => [hold(step)]))).toThrow('another item or round');
  expect(defining((step) => looping(step, 2, () => [child(step)]))).not.toThrow();
  expect(defining((step) => step.each('all', { over: () => [1, 2], plan: () => child(step) }))).toThrow(
    'another item or round',
  );
});
