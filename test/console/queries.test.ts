import { defineWorkflow, firstOf, optional, parallel, sequence } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { serviceOf } from '../../src/rpc/facade.js';
import { begin, open } from '../support/engines.js';
import { crash, refuse, script } from '../support/script.js';
import { fanOut, shop } from './rig.js';

const queriesOf = (rig) => serviceOf(rig.engine).queries;
const nodesIn = (node) => [node, ...node.members.flatMap(nodesIn)];
const availableActions = async (run) => (await queriesOf(run).outline({ id: run.id })).offers;
const nonZero = (counts) => Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));

test('counts follow runs through undo and a restart', async () => {
  const rig = await open(shop().workflows);
  const counts = async () => nonZero(await queriesOf(rig).counts());
  for (const card of ['good', 'declined', 'odd']) await rig.engine.start('order', { sku: 'book', card });
  const approval = await rig.engine.start('approval', {});
  await expect.poll(counts).toEqual({ committed: 1, aborted: 1, stuck: 1, waiting: 1 });
  await approval.signal('decision', { approved: true });
  await approval.result();
  expect(await counts()).toEqual({ committed: 2, aborted: 1, stuck: 1 });
  await rig.restart();
  await rig.engine.run(approval.id).undo();
  await rig.engine.run(approval.id).result();
  await rig.restart();
  expect(await counts()).toEqual({ committed: 1, aborted: 1, stuck: 1, undone: 1 });
});

test('runs that retention has deleted are no longer counted', async () => {
  const rig = await open(shop().workflows, { retention: '1s' });
  await (await rig.engine.start('order', { sku: 'book' })).result();
  await expect.poll(() => rig.engine.list()).toEqual([]);
  expect(nonZero(await queriesOf(rig).counts())).toEqual({});
});

test('a search stops at its bound, says how far it got, and can be carried on', async () => {
  const { workflow } = script((step) => step.signal('go', { payload: z.any() }));
  const rig = await open([workflow]);
  await rig.engine.start(workflow, 1, { id: 'needle-waiting' });
  const ended = await rig.engine.start(workflow, 1, { id: 'needle-ended' });
  await ended.cancel();
  const hay = defineWorkflow({ name: 'hay', input: z.any(), plan: (step) => step.read('a', { run() {} }) });
  const engine = await rig.restart([workflow, hay]);
  for (let batch = 0; batch < 21; batch++) {
    await Promise.all(Array.from({ length: 1000 }, async () => (await engine.start(hay, 1)).result()));
  }
  await engine.start(workflow, 1, { id: 'needle-new' });

  const first = await queriesOf(rig).search({ search: 'needle' });
  expect(first).toMatchObject({ runs: [{ id: 'needle-new' }], searchedTo: expect.any(Date) });
  const second = await queriesOf(rig).search({ search: 'needle', cursor: first.next });
  expect(second).toEqual({ runs: ['needle-ended', 'needle-waiting'].map((id) => expect.objectContaining({ id })) });
  expect((await queriesOf(rig).search({ status: 'waiting' })).runs).toHaveLength(2);
}, 120_000);

test('a large each is drawn by its item in trouble, and any other part can be asked for', async () => {
  const rig = await open([fanOut()]);
  const { id } = await rig.engine.start('fan-out', { items: 3000, bad: 1234 });
  const outline = (windows?) => queriesOf(rig).outline({ id, windows });
  await expect
    .poll(async () => (await outline()).plan.tally, { interval: 300, timeout: 25_000 })
    .toEqual({ succeeded: 2999, stuck: 1 });
  const whole = await outline();
  expect(whole.plan.members.map(({ name }) => name)).toEqual(['send[1233]', 'send[1234]', 'send[1235]']);
  expect(whole.standing).toMatchObject({ total: 2999 });
  expect(JSON.stringify(whole).length).toBeLessThan(50_000);
  expect((await outline({ 0: 9999 })).plan.members.map(({ place }) => place)).toEqual([2997, 2998, 2999]);
});

test('a plan of 10,000 steps is drawn in a few hundred nodes', async () => {
  const hundred = (make) => Array.from({ length: 100 }, (_, index) => make(index));
  const huge = defineWorkflow({
    name: 'huge',
    input: z.any(),
    plan: (step) => sequence(...hundred((a) => parallel(...hundred((b) => step.read(`s${a}-${b}`, { run() {} }))))),
  });
  const plan = await queriesOf(await open([huge])).plan({ workflow: 'huge' });
  expect(plan.size).toBe(100);
  expect(nodesIn(plan).length).toBeLessThan(300);
});

test.each([
  ['the first pivot', ({ read, pivot, retriable }) => sequence(read('a'), pivot('p'), retriable('r')), ['p']],
  ['each alternative', ({ pivot, retriable }) => sequence(firstOf(pivot('p'), pivot('q')), retriable('r')), ['p', 'q']],
  [
    'what follows an optional pivot',
    ({ pivot, retriable }) => sequence(optional(pivot('p')), retriable('r')),
    ['p', 'r'],
  ],
  ['the pivot, not what it gates', ({ pivot, retriable }) => parallel(retriable('r'), pivot('p')), ['p']],
  ['nothing that can be undone', ({ compensatable }) => compensatable('a'), []],
])('the point of no return may lie at %s', async (_, plan, names) => {
  const drawn = await queriesOf(await open([script(plan).workflow])).plan({ workflow: 'script' });
  expect(nodesIn(drawn).flatMap(({ noReturn, name }) => (noReturn ? name : []))).toEqual(names);
});

test('a run shows the one step at which it did pass that point', async () => {
  const run = await begin(({ pivot, retriable }) =>
    sequence(firstOf(pivot('p', { run: refuse }), pivot('q')), retriable('r')),
  );
  await run.result();
  const { plan, offers, final } = await queriesOf(run).outline({ id: run.id });
  expect(nodesIn(plan).filter(({ noReturn }) => noReturn)).toMatchObject([{ name: 'q', noReturn: { passed: true } }]);
  expect([offers, final]).toEqual([[], expect.stringContaining('"q", which is irreversible')]);
});

test('a pivot in doubt is offered with what each way out would do', async () => {
  const run = await begin(({ compensatable, pivot }) =>
    sequence(compensatable('a'), compensatable('b'), pivot('p', { run: crash, retry: { attempts: 1 } })),
  );
  await run.reaches('stuck');
  const saying = (words) => expect.arrayContaining([expect.stringContaining(words)]);
  expect(await availableActions(run)).toEqual([
    {
      action: 'resolve',
      step: 'p',
      takesOutput: true,
      effects: saying('will commit'),
      ifRefused: saying('undoes "b" and "a"'),
    },
    { action: 'retry', effects: saying('could happen twice') },
    { action: 'cancel', effects: saying('until "p" has a definite answer') },
  ]);
});

test('a stuck undo can only be retried or done by hand, and its effect still stands', async () => {
  const run = await begin(({ compensatable }) =>
    sequence(
      compensatable('a', { compensate: crash, retry: { attempts: 1, delay: '1h', maxDelay: '1h' } }),
      compensatable('b'),
      compensatable('c', { run: refuse }),
    ),
  );
  await run.reaches('stuck');
  const { offers, standing, undone } = await queriesOf(run).outline({ id: run.id });
  expect(offers).toEqual([
    { action: 'resolve', step: 'a', takesOutput: false, effects: [expect.stringContaining('done by hand')] },
    { action: 'retry', effects: [expect.stringContaining('undo of "a"')] },
  ]);
  expect([standing.items, undone.items]).toEqual([['a'], ['b']]);
});

test('a run whose version is not loaded is drawn all the same, and says so', async () => {
  const run = await begin((step) => sequence(step.compensatable('a'), step.signal('go', { payload: z.any() })));
  await run.reaches('waiting');
  await run.restart([]);
  const { reason, plan } = await queriesOf(run).outline({ id: run.id });
  expect(reason).toContain('is not loaded');
  expect(plan.members).toMatchObject([{ state: 'succeeded' }, { state: 'waiting' }]);
});
