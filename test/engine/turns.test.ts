// No run, and no number of runs, keeps the others waiting: neither for a slot, nor for the event loop.
import { sequence } from 'amends';
import { domain, keyLocks } from 'amends/isolation';
import { describe, expect, test, vi } from 'vitest';
import { systemClock as clock } from '../../src/clock.js';
import { Catalog } from '../../src/plan/catalog.js';
import { openRuntime } from '../../src/runtime/runtime.js';
import { MemoryLog } from '../../storage/memory-log.js';
import { hang, held, refuse, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const upTo = (count) => () => Array.from({ length: count }, (_, index) => index);

describe('a small run is not kept waiting by', () => {
  /** Resolves to how long a run of one step takes, which begins 100 ms into a large one. Each task takes 10 ms. */
  async function waitBeside(plan, after = 100) {
    const work = () => new Promise((resolve) => rig.clock.after(10, resolve));
    const large = script((step) => plan(step, work));
    const small = script(({ pivot }) => pivot('pay', { run: work }), { name: 'small' });
    const rig = virtualEngine('2030-01-01', [large.workflow, small.workflow], { concurrency: 10 });
    await rig.open();
    const { id } = await rig.start('script', 1);
    await rig.pass(after);
    const { startedAt, endedAt } = await rig.settle((await rig.start('small', 1)).result());
    const status = await rig.on(id, (run) => run.status());
    await rig.close();
    return { status, waitMs: endedAt - startedAt };
  }

  test('a large each', async () => {
    const plan = ({ each, read }, run) => each('all', { over: upTo(2000), plan: () => read('one', { run }) });
    expect(await waitBeside(plan)).toEqual({ status: 'running', waitMs: expect.toSatisfy((ms) => ms <= 30) });
  });

  test('the children and grandchildren of one', async () => {
    const plan = ({ each, child }, run) => {
      const leaf = script(({ read }) => read('one', { run }), { name: 'leaf' });
      const middle = script((step) => step.child('c', { workflow: leaf.workflow, input: 1 }), { name: 'middle' });
      return each('all', { over: upTo(500), plan: () => child('c', { workflow: middle.workflow, input: 1 }) });
    };
    expect(await waitBeside(plan)).toEqual({ status: 'running', waitMs: expect.toSatisfy((ms) => ms <= 30) });
  });

  test('the undo of one', async () => {
    const plan = ({ each, compensatable, read }, compensate) =>
      sequence(
        each('all', { over: upTo(2000), plan: () => compensatable('one', { compensate }) }),
        read('last', { run: refuse }),
      );
    expect(await waitBeside(plan, 200)).toEqual({ status: 'compensating', waitMs: expect.toSatisfy((ms) => ms <= 30) });
  });
});

describe('one turn of the event loop attends to a bounded number of', () => {
  /** Opens an engine that does ten things a turn, and notes the most facts that any turn has led to. */
  async function counting(plan, options?) {
    const scripted = script(plan, options);
    const seen = { most: 0, all: 0 };
    let inTurn = 0;
    const beforeResume = ({ coordinator }) =>
      coordinator.subscribe({
        decided({ facts }) {
          if (inTurn === 0) rig.clock.defer(() => (inTurn = 0));
          seen.most = Math.max(seen.most, (inTurn += facts.length || 1));
          seen.all++;
        },
      });
    const rig = virtualEngine('2030-01-01', [scripted.workflow], { workPerTurn: 10, beforeResume });
    await rig.open();
    return { rig, seen };
  }

  async function sleepers() {
    const counted = await counting((step) => step.sleep('rest', { until: () => new Date('2030-01-02') }));
    for (let count = 0; count < 300; count++) await counted.rig.start('script', 1);
    Object.assign(counted.seen, { most: 0, all: 0 });
    return counted;
  }

  /** They are imported at the first question, which virtual time would not wait for. */
  async function queriesOf(rig) {
    const { queries } = rig.service();
    await queries.ping();
    return queries;
  }

  test('timers', async () => {
    const { rig, seen } = await sleepers();
    await rig.passUntil('2030-01-03');
    expect(await rig.ids({ status: 'committed' })).toHaveLength(300);
    expect(seen.most).toBeLessThan(100);
  });

  test('recovered runs', async () => {
    const { rig, seen } = await sleepers();
    await rig.close();
    await rig.open();
    expect(seen).toEqual({ all: 300, most: expect.toSatisfy((most) => most < 100) });
  });

  test('runs that are counted or listed', async () => {
    const { rig } = await sleepers();
    const queries = await queriesOf(rig);
    // After this each knows its status, and none has to be folded.
    await rig.settle(queries.counts());
    const defer = vi.spyOn(rig.clock, 'defer');
    for (const ask of [() => queries.counts(), () => rig.engine.list({ limit: 1 })]) {
      defer.mockClear();
      await rig.settle(ask());
      expect(defer.mock.calls.length).toBeGreaterThanOrEqual(3);
    }
  });

  test('runs that are counted, though they end meanwhile', async () => {
    const { rig } = await sleepers();
    const queries = await queriesOf(rig);
    const ids = await rig.ids();
    const counting = queries.counts();
    const cancels = ids.slice(0, 20).map((id) => rig.engine.run(id).cancel());
    expect(await rig.settle(counting)).toMatchObject({ waiting: 280, aborted: 20 });
    await rig.settle(Promise.all(cancels));
  });

  test('steps that one lock has held back', async () => {
    const writer = held();
    const bank = domain('bank', { sites: ['db'], policy: keyLocks() });
    const { rig, seen } = await counting(
      ({ compensatable, read }) =>
        sequence(
          read('look', { site: 'db', touches: () => ['row'], run: ({ input }) => input === 'row' || hang() }),
          compensatable('write', { site: 'db', touches: ({ input }) => [input], run: writer }),
        ),
      { isolate: bank },
    );
    await rig.start('script', 'row');
    for (let count = 0; count < 300; count++) await rig.start('script', `own ${count}`);
    expect(await rig.ids({ status: 'waiting' })).toHaveLength(300);
    seen.most = 0;
    writer.succeed();
    await rig.pass(1);
    expect(await rig.ids({ status: 'running' })).toHaveLength(300);
    expect(seen.most).toBeLessThan(100);
  });

  test('items that wait, of which one that starts meanwhile is not logged as queued', async () => {
    const { workflow } = script(({ each, read }) => each('all', { over: upTo(5), plan: () => read('one') }));
    const transport = { open: vi.fn(), dispatch: vi.fn(), resumed() {}, close() {} };
    const options = { catalog: new Catalog([workflow]), log: new MemoryLog(), clock, epoch: 'e', workPerTurn: 1 };
    const { service, close } = await openRuntime({ transport }, options);
    const id = await service.start({ workflow: 'script', input: 1 });
    await expect.poll(() => transport.dispatch).toHaveBeenCalledTimes(5);
    const [[inbox], tasks] = [transport.open.mock.lastCall, transport.dispatch.mock.calls.map(([task]) => task.id)];
    for (const task of tasks) inbox.queued(task);
    inbox.claim(tasks[2], 'worker', () => undefined);
    const queued = async () =>
      (await service.view(id)).history.flatMap(({ type, step }) => (type === 'queued' ? step : []));
    await expect.poll(queued).toEqual(['one[0]', 'one[1]', 'one[3]', 'one[4]']);
    await close(0);
  });

  test('tasks that are withdrawn as the engine closes', async () => {
    const { rig, seen } = await counting(({ each, read }) =>
      each('all', { over: upTo(5000), plan: () => read('one', { run: hang }) }),
    );
    await rig.start('script', 1);
    await rig.pass(1);
    Object.assign(seen, { most: 0, all: 0 });
    await rig.close();
    expect(seen.all).toBeGreaterThanOrEqual(4900);
    expect(seen.most).toBeLessThanOrEqual(2000);
  });

  test('items, as they are dispatched and as they are found to wait', async () => {
    const { rig, seen } = await counting(({ each, read }) =>
      each('all', { over: upTo(500), plan: () => read('one', { run: hang }) }),
    );
    const run = await rig.start('script', 1);
    await rig.pass(3000);
    const types = (await rig.settle(run.history())).map(({ type }) => type);
    expect(['dispatched', 'queued'].map((type) => types.filter((told) => told === type).length)).toEqual([500, 400]);
    expect(seen.most).toBeLessThan(100);
  });
});
