import { sequence } from 'amends';
import { accessGraph, domain, keyLocks, polarized, siteQueue } from 'amends/isolation';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { AdmissionControl } from '../../src/isolation/admission-control.js';
import { hang, held, inTurn, script, untilAborted } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

// Where isolation meets the rest of the engine in ways that the simulator does not draw.

const bankWith = (policy = keyLocks()) => domain('bank', { sites: ['s', 't'], policy });
const signal = (step, name = 'go') => step.signal(name, { payload: z.any() });
const range = (length) => Array.from({ length }, (_, index) => index);

async function opened(workflows, log) {
  const rig = virtualEngine(log ? '2030-01-02T00:00:00Z' : '2030-01-01T00:00:00Z', workflows);
  rig.log = log ?? rig.log;
  await rig.open();
  return Object.assign(rig, {
    async begin({ workflow }, id) {
      await rig.start(workflow, {}, { id });
      await rig.pass(1);
    },
    go: (id, name = 'go') => rig.on(id, (run) => run.signal(name)),
    status: (id) => rig.on(id, (run) => run.status()),
  });
}

test('runs whose tasks only wait for a worker are not taken for a deadlock', async () => {
  const work = held();
  const filler = script(
    (step) =>
      step.each('all', { over: () => range(100), concurrency: 100, plan: () => step.read('work', { run: work }) }),
    { name: 'filler' },
  );
  const pause = () => new Promise((resolve) => rig.clock.after(1000, resolve));
  const holder = script((step) =>
    sequence(
      step.prepared('hold', { site: 's' }),
      signal(step),
      step.compensatable('write', { site: 's', run: pause }),
    ),
  );
  const rig = await opened([filler.workflow, holder.workflow]);
  for (const id of ['one', 'two']) await rig.begin(holder, id);
  await rig.begin(filler, 'filler');
  for (const id of ['one', 'two']) await rig.go(id);
  await rig.pass(10_000);
  expect(holder.seen('run write')).toEqual([]);
  work.succeed();
  await rig.pass(1500);
  expect([await rig.status('one'), await rig.status('two')]).toEqual(['committed', 'committed']);
});

test.each([siteQueue({ hold: 'step' }), accessGraph()])(
  'under $name, an each that is cut off while it aborts undoes its items after the restart',
  async (policy) => {
    const run = inTurn(() => 'done', hang);
    const batch = script(
      (step) =>
        step.each('all', {
          over: () => [0, 1],
          concurrency: 1,
          plan: () => step.compensatable('write', { site: 's', run }),
        }),
      { isolate: bankWith(policy) },
    );
    const rig = await opened([batch.workflow]);
    await rig.begin(batch, 'batch');
    void rig.engine
      .run('batch')
      .cancel()
      .catch(() => undefined);
    await rig.pass(1);
    await rig.close();
    await rig.open();
    await rig.pass(1000);
    expect([await rig.status('batch'), batch.seen('compensate write').length]).toEqual(['aborted', 2]);
  },
);

test('retriable items that have waited for another run keep to their concurrency', async () => {
  const isolate = bankWith();
  const holder = script((step) => sequence(step.compensatable('write', { site: 's' }), signal(step)), {
    name: 'holder',
    isolate,
  });
  const batch = script(
    (step) =>
      step.each('all', {
        over: () => range(6),
        concurrency: 2,
        plan: () => step.retriable('send', { site: 's', run: untilAborted }),
      }),
    { isolate },
  );
  const rig = await opened([holder.workflow, batch.workflow]);
  await rig.begin(holder, 'holder');
  await rig.begin(batch, 'batch');
  await rig.go('holder');
  expect(batch.seen('run send')).toHaveLength(2);
});

test('a step that an operator resolves before it was ever sent counts as done', async () => {
  const isolate = bankWith(polarized());
  const mended = script(
    (step) =>
      sequence(
        step.pivot('take', { site: 's' }),
        step.retriable('put', { site: 't', requires: () => false }),
        signal(step),
      ),
    { name: 'mended', isolate },
  );
  const audit = script((step) => sequence(step.read('s', { site: 's' }), step.read('t', { site: 't' })), { isolate });
  const rig = await opened([mended.workflow, audit.workflow]);
  await rig.begin(mended, 'mended');
  await rig.on('mended', (run) => run.resolve('put', { output: 'by hand' }));
  await rig.begin(audit, 'audit');
  expect(await rig.status('audit')).toBe('committed');
});

test('when a workflow becomes isolated, a run that has yet to take a step waits for a younger one that has', async () => {
  const writer = (isolate) =>
    script((step) => sequence(signal(step), step.compensatable('write', { site: 's' }), signal(step, 'end')), {
      isolate,
    });
  const [before, after] = [writer(undefined), writer(bankWith())];
  const first = await opened([before.workflow]);
  for (const id of ['idle', 'midway']) await first.begin(before, id);
  await first.go('midway');
  await first.close();
  const rig = await opened([after.workflow], first.log);
  await rig.go('idle');
  expect(after.calls).toEqual([]);
  await rig.go('midway', 'end');
  expect(after.calls).toEqual(['run write']);
});

test('the items of an each that wait do not all ask again at each step of the run before them', async () => {
  const ask = vi.spyOn(AdmissionControl.prototype, 'ask');
  onTestFinished(() => ask.mockRestore());
  let delay = 0;
  const pause = () => new Promise((resolve) => rig.clock.after((delay += 5), resolve));
  const isolate = bankWith(siteQueue());
  const batchOf = (name, size, run) =>
    script((step) => step.each('all', { over: () => range(size), plan: () => step.read('look', { site: 's', run }) }), {
      name,
      isolate,
    });
  // Too large to sleep, since waking from that has every step ask.
  const [slow, large] = [batchOf('slow', 20, pause), batchOf('large', 1000)];
  const rig = await opened([slow.workflow, large.workflow]);
  await rig.begin(slow, 'slow');
  await rig.begin(large, 'large');
  ask.mockClear();
  await rig.pass(90);
  expect(large.calls).toEqual([]);
  expect(ask.mock.calls.length).toBeLessThan(40);
  await rig.pass(100);
  expect([await rig.status('large'), large.calls.length]).toEqual(['committed', 1000]);
});

test('keyLocks reads the keys of a repeated step once for each run that it waits for, and not for each item', () => {
  const scheduler = keyLocks()[Symbol.for('amends.policy')].open();
  let reads = 0;
  const keys = new Proxy(range(100).map(String), {
    get: (list, name) => ((reads += Number(name === '99')), list[name]),
  });
  const [oldest, older, batch] = [['1'], ['2'], keys].map((own, age) => {
    const participant = {
      age,
      ended: false,
      accesses: [{ site: 's', kind: 'compensatable', repeats: true, keys: own }],
    };
    scheduler.tell(participant, { type: 'began' });
    return participant;
  });
  const verdicts = () => new Set(range(100).map(() => scheduler.ask(batch, { access: batch.accesses[0] }).on?.age));
  reads = 0;
  for (const participant of [older, oldest]) {
    expect(verdicts()).toEqual(new Set([participant.age]));
    scheduler.tell(Object.assign(participant, { ended: true }), { type: 'ended' });
  }
  expect(verdicts()).toEqual(new Set([undefined]));
  expect(reads).toBeLessThan(10);
});

test('retriable steps in line for a site do not wake each other when their decisions are cut short', async () => {
  const isolate = bankWith(polarized());
  const work = held();
  const holder = script((step) => step.compensatable('hold', { site: 's', run: work }), { name: 'holder', isolate });
  const waiter = script((step) => sequence(step.pivot('pay'), step.retriable('write', { site: 's' })), { isolate });
  const rig = virtualEngine('2030-01-01T00:00:00Z', [holder.workflow, waiter.workflow], { workPerTurn: 1 });
  const { ask } = AdmissionControl.prototype;
  let asked = 0;
  const spy = vi.spyOn(AdmissionControl.prototype, 'ask').mockImplementation(function (...request) {
    // Virtual time would never pass otherwise.
    if (++asked === 100) work.succeed();
    return ask.apply(this, request);
  });
  onTestFinished(() => spy.mockRestore());
  await rig.open();
  await rig.start(holder.workflow, {});
  for (const id of ['one', 'two', 'three']) await rig.start(waiter.workflow, {}, { id });
  await rig.pass(1);
  // Any event has a sleeping run folded again.
  await rig.settle(rig.runtime().coordinator.withRun('one', (_run, send) => send({ type: 'timer', node: undefined })));
  await rig.pass(1);
  work.succeed();
  await rig.pass(1);
  expect(waiter.seen('run write')).toHaveLength(3);
  expect(asked).toBeLessThan(100);
});
