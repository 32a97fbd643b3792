import { defineWorkflow, sequence } from 'amends';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { Backlog } from '../../src/dispatch/backlog.js';
import { siteLimitsOf } from '../../src/dispatch/site-limits.js';
import { Catalog } from '../../src/plan/catalog.js';
import { ManualClock } from '../support/manual-clock.js';

const flow = (name, options, site) =>
  defineWorkflow({
    name,
    input: z.any(),
    ...options,
    plan: (step) => sequence(...['a', 'b'].map((name) => step.read(name, { site, run() {} }))),
  });
const tiers = (...pairs) => ({ value: pairs.map(([within, worth]) => ({ within, worth })) });
const catalog = new Catalog([
  flow('plain'),
  flow('bank', {}, 'bank'),
  flow('bankSoon', { deadline: '1h' }, 'bank'),
  flow('soon', { deadline: '10s' }),
  flow('later', { deadline: '1h' }),
  flow('rich', tiers(['20s', 10])),
  flow('tiered', tiers(['10s', 1], ['20s', 0.5])),
]);

async function rig(sites, { clock = new ManualClock(), disk = new Map(), resumed = true } = {}) {
  const woken = [];
  const backlog = new Backlog(catalog, clock, siteLimitsOf(sites, catalog), () => woken.push(clock.now()));
  await backlog.open({ recentStarts: async (site) => disk.get(site), saveRecentStarts: disk.set.bind(disk) });
  if (resumed) backlog.resumed();
  woken.length = 0;
  const taskOf = (workflow, id, { handler = 'run', node = 1, age = 0 } = {}) => {
    const { fingerprint: plan, definition } = catalog.find(workflow);
    return { id, plan, node, handler, startedAt: definition.tiers.length > 0 ? clock.now() - age : undefined };
  };
  const add = (...task) => backlog.add(taskOf(...task));
  /** Executes the next task, which takes so long. */
  const serve = (duration = 0) => {
    const item = backlog.take();
    if (!item) return undefined;
    backlog.started(item);
    clock.advance(duration);
    backlog.end(item, 'succeeded');
    return item.task.id;
  };
  const drain = (duration) => {
    const ids = [];
    for (let id; (id = serve(duration));) ids.push(id);
    return ids;
  };
  /** Lets the backlog see that each step of a workflow takes a second. */
  const teach = (workflow) => {
    for (const node of [1, 2, 1, 2]) {
      add(workflow, 'lesson', { node });
      serve(1000);
    }
  };
  return { backlog, clock, disk, woken, taskOf, add, serve, drain, teach };
}

describe('the order', () => {
  test('is undo, commit and resolve, then the soonest drop, then arrival', async () => {
    const { add, drain } = await rig();
    add('plain', 'first');
    add('bank', 'second');
    add('plain', 'third');
    add('later', 'later');
    add('soon', 'soon');
    const urgent = ['compensate', 'commit', 'resolve', 'abort'];
    for (const [index, handler] of urgent.entries()) add(index % 2 ? 'plain' : 'soon', handler, { handler });
    expect(drain()).toEqual([...urgent, 'soon', 'later', 'first', 'second', 'third']);
  });

  test('leaves a run that cannot make it to the last, but not one that is nearly done', async () => {
    const { add, drain, teach } = await rig();
    teach('soon');
    add('soon', 'hopeless', { age: 8500 });
    add('soon', 'nearly done', { age: 8500, node: 2 });
    add('soon', 'fresh');
    add('plain', 'plain');
    expect(drain()).toEqual(['nearly done', 'fresh', 'plain', 'hopeless']);
  });

  test('aims a run that has missed one tier at the next', async () => {
    const { add, drain, teach } = await rig();
    teach('tiered');
    add('tiered', 'missed', { age: 9000 });
    add('tiered', 'in time', { age: 5000 });
    add('plain', 'plain');
    expect(drain()).toEqual(['in time', 'missed', 'plain']);
  });

  test('forgets timings that have written off every run since', async () => {
    const { add, drain, teach, clock } = await rig();
    teach('soon');
    clock.advance(11_000);
    add('plain', 'plain');
    add('soon', 'tight', { age: 9000 });
    expect(drain()).toEqual(['tight', 'plain']);
  });

  test.each([
    [2, ['soon', 'rich']],
    [40, ['rich', 'soon']],
  ])('prefers worth to haste only if not all can be served: %i others', async (others, expected) => {
    const { add, serve, teach } = await rig();
    teach('soon');
    teach('rich');
    for (let count = 0; count < others + 3; count++) add('later', 'other');
    for (let count = 0; count < 3; count++) serve(1000);
    add('soon', 'soon');
    add('rich', 'rich');
    expect([serve(), serve(), serve()].filter((id) => id !== 'other')).toEqual(expected);
  });

  test.each([
    ['a run with no value', ['plain'], ['soon'], 1000],
    ['a run with a distant deadline', ['later'], ['soon'], 1000],
    ['a run past its deadline that must still commit', ['soon', { age: 60_000 }], ['soon'], 1000],
    ['a run behind endless undos', ['plain'], ['plain', { handler: 'compensate' }], 30_000],
  ])('does not starve %s', async (_, [meek, how], [pushy, manner], longestWaitMs) => {
    const { add, serve, clock } = await rig();
    add(meek, 'meek', how);
    do add(pushy, 'pushy', manner);
    while (serve(100) !== 'meek' && clock.now() < 60_000);
    expect(clock.now()).toBeLessThanOrEqual(longestWaitMs + 1000);
  });

  test('does not starve a run whose site has room only now and then', async () => {
    const { backlog, add, serve, clock } = await rig({ bank: { concurrency: 1 } });
    add('bank', 'meek');
    let item;
    while (item?.task.id !== 'meek' && clock.now() < 60_000) {
      if (item) backlog.end(item, 'succeeded');
      add('bankSoon', 'pushy');
      item = backlog.take();
      for (let turn = 0; turn < 7; turn++) {
        add('later', 'elsewhere');
        serve(100);
      }
    }
    expect(clock.now()).toBeLessThan(7000);
  });

  test('keeps the place of a task that is put back', async () => {
    const { backlog, add, drain } = await rig();
    for (const id of ['a', 'b', 'c']) add('plain', id);
    for (const item of [backlog.take(), backlog.take()]) backlog.putBack(item);
    expect(drain()).toEqual(['a', 'b', 'c']);
  });
});

describe('a site', () => {
  const twoASecond = { bank: { rate: { limit: 2, per: '1s' } } };

  test('lets nothing out until the adopted tasks are counted', async () => {
    const { backlog, add, taskOf, drain } = await rig({ bank: { concurrency: 1 } }, { resumed: false });
    add('bank', 'new');
    expect(drain()).toEqual([]);
    const adopted = backlog.adopt(taskOf('bank', 'old'));
    backlog.resumed();
    expect(drain()).toEqual([]);
    backlog.end(adopted, 'unknown');
    expect(drain()).toEqual(['new']);
  });

  test('counts its rate from the start of a handler, however late that is', async () => {
    const { backlog, add, clock, drain, woken } = await rig(twoASecond);
    for (const id of 'abc') add('bank', id);
    const slow = [backlog.take(), backlog.take()];
    clock.advance(5000);
    expect(drain()).toEqual([]);
    for (const item of slow) backlog.started(item);
    clock.advance(1000);
    expect(drain()).toEqual([]);
    clock.advance(1);
    expect(woken).toEqual([6001]);
    expect(drain()).toEqual(['c']);
    expect(clock.armed).toBe(0);
  });

  test('spends none of its rate on a task that never started', async () => {
    const { backlog, add, drain } = await rig(twoASecond);
    for (const id of 'abcd') add('bank', id);
    backlog.end(backlog.take(), 'skipped');
    expect(drain()).toEqual(['b', 'c']);
  });

  test('leaves the next coordinator just what is left of its rate', async () => {
    const first = await rig(twoASecond);
    first.add('bank', 'a');
    first.serve(400);
    const { add, drain, clock } = await rig(twoASecond, first);
    for (const id of 'bcd') add('bank', id);
    expect(drain()).toEqual(['b']);
    clock.advance(601);
    expect(drain()).toEqual(['c']);
  });
});
