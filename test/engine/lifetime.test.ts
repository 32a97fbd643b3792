import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openEngine, parallel, sequence } from 'amends';
import { describe, expect, test, vi } from 'vitest';
import { MemoryLog } from '../../storage/memory-log.js';
import { systemClock as clock } from '../../src/clock.js';
import { embedded, openRuntime } from '../../src/runtime/runtime.js';
import { Catalog } from '../../src/plan/catalog.js';
import { begin, open, tempFolder } from '../support/engines.js';
import { crash, hang, held, inTurn, script } from '../support/script.js';

describe('opening', () => {
  const { workflow } = script(({ read }) => read('a'));

  test.for([
    [{ workflows: workflow }, /"workflows" must be a list/],
    [{ workflows: [{ name: 'x' }] }, /workflows\[0\] must come from defineWorkflow/],
    [{ workflows: [workflow, script(({ read }) => read('b')).workflow] }, /Two workflows are named "script"/],
    [{ workflows: [], concurrency: 0 }, /"concurrency"/],
    [{ workflows: [], dataDir: '' }, /"dataDir"/],
    [{ workflows: [], datadir: 'x' }, /"datadir" is not an option/],
  ])('refuses bad options (%#)', async ([options, message]) => {
    await expect(openEngine({ dataDir: tempFolder(), ...options })).rejects.toThrow(message);
  });

  test('says so if the data folder is a file', async () => {
    const dataDir = join(tempFolder(), 'file');
    writeFileSync(dataDir, '');
    await expect(openEngine({ workflows: [], dataDir })).rejects.toMatchObject({ name: 'LogAccessError' });
  });

  test('refuses a second engine on one folder, and the first goes on', async () => {
    const { engine, dataDir } = await open([workflow]);
    await expect(openEngine({ workflows: [], dataDir })).rejects.toMatchObject({ name: 'LogLockedError' });
    expect(await (await engine.start(workflow, 1)).result()).toMatchObject({ status: 'committed' });
  });
});

describe('closing', () => {
  test('waits for a handler, keeps its answer and starts no other', async () => {
    const slow = held();
    const run = await begin(({ compensatable }) => sequence(compensatable('a', { run: slow }), compensatable('b')));
    await run.called('run a');
    const closing = run.engine.close();
    slow.succeed('done');
    await closing;
    expect(run.calls).toEqual(['run a']);
    await run.restart();
    expect((await run.result()).kept).toEqual({ a: 'done', b: 'B' });
    expect(run.calls).toEqual(['run a', 'run b']);
  });

  test('cuts off a handler after the grace, and that attempt is unknown', async () => {
    const run = await begin(({ compensatable }) => compensatable('a', { run: inTurn(hang, () => 'done') }));
    const { signal, key } = await run.called('run a');
    await run.engine.close({ grace: 20 });
    expect(signal.aborted).toBe(true);
    await run.restart();
    expect(await run.result()).toMatchObject({ output: 'done' });
    expect(run.seen('run a')[1]).toMatchObject({ key, attempt: 2 });
    await run.logs({ type: 'unknown', attempt: 1 });
  });

  test('never repeats a pivot with one attempt that it cut off', async () => {
    const run = await begin(({ pivot }) => pivot('p', { run: hang, retry: { attempts: 1 } }));
    await run.called('run p');
    await run.restart();
    expect(await run.status()).toBe('stuck');
    expect(run.calls).toEqual(['run p']);
  });

  test('costs a task that was waiting for a slot nothing', async () => {
    const plan = ({ read }) =>
      parallel(read('a', { run: inTurn(hang, () => 1) }), read('b', { retry: { attempts: 1 } }));
    const run = await begin(plan, { concurrency: 1 });
    await run.called('run a');
    await run.restart();
    expect(await run.result()).toMatchObject({ status: 'committed' });
    expect(run.seen('run b')).toMatchObject([{ attempt: 1 }]);
  });

  test('rejects those who wait and every later request, and can be repeated', async () => {
    const run = await begin(({ read }) => read('a', { run: hang }));
    const { engine, workflow } = run;
    const waiting = run.result().catch((error) => error);
    await expect(engine.close({ timeout: 0 })).rejects.toThrow(/"timeout" is not an option of close/);
    await Promise.all([engine.close({ grace: 0 }), engine.close()]);
    expect(await waiting).toMatchObject({ name: 'ClosedError' });
    for (const request of [
      run.result,
      run.status,
      run.history,
      run.cancel,
      () => engine.list(),
      () => engine.start(workflow, 1),
    ]) {
      await expect(request()).rejects.toMatchObject({ name: 'ClosedError' });
    }
  });

  test('amid starts leaves exactly the runs that were acknowledged', async () => {
    const { workflow } = script(({ read }) => read('a'));
    const rig = await open([workflow]);
    const starts = Array.from({ length: 50 }, (_, index) =>
      rig.engine.start(workflow, 1, { id: index % 2 ? `r${index}` : undefined }),
    );
    const settled = Promise.allSettled(starts);
    const engine = await rig.restart();
    const outcomes = await settled;
    for (const { reason } of outcomes.filter(({ status }) => status === 'rejected'))
      expect(reason.name).toBe('ClosedError');
    const acknowledged = outcomes.flatMap(({ value }) => value?.id ?? []);
    expect((await engine.list()).map(({ id }) => id).sort()).toEqual(acknowledged.sort());
  });
});

describe('a failed write', () => {
  test('stops the coordinator: nothing is dispatched or acknowledged, and the next one carries on', async () => {
    const slow = held();
    const { workflow, calls, called } = script(({ compensatable }) =>
      sequence(compensatable('a', { run: slow }), compensatable('b')),
    );
    const catalog = new Catalog([workflow]);
    const log = new MemoryLog();
    const failures = [];
    const start = (epoch) =>
      openRuntime(embedded(catalog, clock, 10), {
        catalog,
        log,
        clock,
        epoch,
        onFailure: (error) => failures.push(error),
      });

    const { service, close } = await start('first');
    const id = await service.start({ workflow: 'script', input: 1 });
    await called('run a');
    const full = new Error('The disk is full.');
    log.write = () => Promise.reject(full);
    slow.succeed();
    const requests = [service.result(id), service.start({ workflow: 'script', input: 2 })];
    expect(await Promise.allSettled(requests)).toEqual(requests.map(() => ({ status: 'rejected', reason: full })));
    delete log.write;
    await expect(service.status(id)).rejects.toBe(full);
    await close(0);
    expect({ calls, failures }).toEqual({ calls: ['run a'], failures: [full] });

    const next = await start('second');
    expect(await next.service.result(id)).toMatchObject({ status: 'committed' });
    expect(await next.service.list({})).toHaveLength(1);
    await next.close(0);
  });
});

test('a pivot is not granted if the decision on its claim fails, since the claim never reaches the disk', async () => {
  const catalog = new Catalog([script(({ pivot }) => pivot('a')).workflow]);
  const nothing = () => undefined;
  const transport = { open: vi.fn(), dispatch: vi.fn(), resumed: nothing, close: nothing };
  const options = { catalog, log: new MemoryLog(), clock, epoch: 'first' };
  const { store, service, close } = await openRuntime({ transport }, options);
  await service.start({ workflow: 'script', input: 1 });
  const [[inbox], [task]] = [transport.open.mock.lastCall, transport.dispatch.mock.lastCall];

  vi.spyOn(store, 'append').mockImplementation(crash);
  expect(await new Promise((answer) => inbox.claim(task.id, 'worker/1', answer))).toBe(false);
  await close(0);
});
