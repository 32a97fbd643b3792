import { randomBytes } from 'node:crypto';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { defineWorkflow, openEngine, sequence } from 'amends';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { TaskInbox } from '../../src/engine/coordinator/task-inbox.js';
import { openIdle } from '../../src/runtime/open-engine.js';
import { DAY, HOUR, MINUTE } from '../../src/time/duration.js';
import { digits } from '../../src/store/keys.js';
import { open, tempFolder } from '../support/engines.js';
import { crash, hang, held, inTurn, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const START = '2027-01-01T00:00Z';
const retention = HOUR;
/** Long enough for retention to come round. */
const SOON = 2 * MINUTE;
const gone = { name: 'RunNotFoundError' };

/** A run ends at once, unless its input is the name of a handler that it waits for. */
async function engineWith(handlers = {}) {
  const run = ({ input }) => handlers[input]?.();
  const scripted = script(({ read }) => read('a', { run, timeout: '100 days' }));
  const rig = virtualEngine(START, [scripted.workflow]);
  await rig.open({ retention });
  const begin = async (...ids) => {
    await rig.settle(Promise.all(ids.map((id) => rig.engine.start('script', id, { id }))));
    await rig.pass(0);
  };
  return Object.assign(rig, scripted, { begin });
}

const many = (count) => Array.from({ length: count }, (_, n) => `run${n}`);

test('a run is deleted whole, a retention after it ended, and an unfinished one never', async () => {
  const slow = held();
  const rig = await engineWith({ slow });
  await rig.begin('slow', 'quick');
  await rig.pass(retention - 1);
  expect(await rig.ids()).toEqual(['slow', 'quick']);
  await rig.pass(DAY);
  expect(await rig.ids()).toEqual(['slow']);
  await expect(rig.engine.run('quick').result()).rejects.toMatchObject(gone);

  slow.succeed();
  await rig.pass(0);
  await rig.close();
  await rig.open({ retention });
  await rig.pass(retention - 1);
  expect(await rig.ids()).toEqual(['slow']);
  await rig.pass(SOON);
  expect(await rig.keys('eirsu')).toEqual([]);
});

test('a stuck run is kept', async () => {
  const { workflow } = script(({ pivot }) => pivot('a', { run: crash, retry: { attempts: 1 } }));
  const rig = virtualEngine(START, [workflow]);
  await rig.open({ retention });
  await rig.start(workflow, 1, { id: 'stuck' });
  await rig.pass(DAY);
  expect(await rig.ids({ status: 'stuck' })).toEqual(['stuck']);
});

test('an id can be used again, and gets other keys', async () => {
  const rig = await engineWith();
  await rig.begin('again');
  await rig.pass(retention + SOON);
  await rig.begin('again');
  expect(new Set(rig.seen('run a').map(({ key }) => key)).size).toBe(2);
});

test('a shorter retention applies to the runs that are already stored', async () => {
  const rig = await engineWith();
  await rig.begin('old');
  await rig.pass(10 * MINUTE);
  await rig.close();
  await rig.open({ retention: MINUTE });
  expect(await rig.ids()).toEqual([]);
});

test('a run that started by a clock far ahead holds up no other', async () => {
  const rig = await engineWith();
  rig.setClock('2040-01-01T00:00Z');
  await rig.begin('future');
  rig.setClock(START);
  await rig.begin('present');
  await rig.pass(retention + SOON);
  expect(await rig.ids()).toEqual(['future']);
});

describe('a late effect', () => {
  async function abortedWithACallOut(secondUndo) {
    const late = held();
    const compensate = inTurn(() => undefined, secondUndo);
    const scripted = script(({ compensatable }) =>
      compensatable('a', { run: late, compensate, timeout: MINUTE, retry: { attempts: 1, maxDelay: MINUTE } }),
    );
    const rig = virtualEngine(START, [scripted.workflow]);
    await rig.open({ retention });
    await rig.settle((await rig.start('script', 1, { id: 'late' })).result());
    return Object.assign(rig, scripted, { late });
  }

  test('starts the retention afresh', async () => {
    const rig = await abortedWithACallOut(() => undefined);
    await rig.pass(retention / 2);
    rig.late.succeed();
    await rig.pass(retention - 1);
    expect(await rig.settle(rig.engine.list())).toEqual([
      expect.not.objectContaining({ changedAt: expect.anything() }),
    ]);
    await rig.pass(SOON);
    expect(await rig.keys('eirsu')).toEqual([]);
  });

  test('keeps its run for as long as the second undo takes', async () => {
    const rig = await abortedWithACallOut(hang);
    rig.late.succeed();
    await rig.pass(3 * retention);
    expect(await rig.ids()).toEqual(['late']);
  });

  test('on a deleted run is acknowledged and dropped, also if another run has its id', async () => {
    const rig = await abortedWithACallOut(() => undefined);
    await rig.pass(retention + SOON);
    await rig.start('script', 1, { id: 'late' });
    // A worker in another process repeats its report until it is acknowledged.
    const { report } = TaskInbox.prototype;
    const acknowledged = vi.fn();
    vi.spyOn(TaskInbox.prototype, 'report').mockImplementationOnce(function (id, outcome) {
      report.call(this, id, outcome, () => acknowledged(id));
    });
    onTestFinished(() => vi.restoreAllMocks());
    rig.late.succeed();
    await rig.pass(0);
    expect(acknowledged.mock.calls).toEqual([[expect.stringContaining(rig.seen('run a')[0].key)]]);
    expect(await rig.settle(rig.engine.run('late').result())).toMatchObject({ status: 'committed' });
    expect(rig.seen('compensate a')).toHaveLength(1);
  });
});

test('children last as long as their ancestors, and go with them', async () => {
  const root = held();
  const rig = await engineWith({ root });
  await rig.begin('root', 'child', 'grandchild', 'stranger');
  for (const number of [2, 3]) {
    const key = `s${digits(number)}`;
    await rig.log.write([[key, JSON.stringify({ ...JSON.parse(await rig.log.get(key)), parent: number - 1 })]]);
  }
  await rig.pass(3.5 * retention);
  root.succeed();
  await rig.pass(retention - 1);
  expect(await rig.ids()).toEqual(['root', 'child', 'grandchild']);
  await rig.pass(SOON);
  expect(await rig.keys('eirsu')).toEqual([]);
});

describe('a request that the deletion overtakes', () => {
  /** The run is deleted after its id has been looked up, and before its records are read. */
  async function overtaken(request) {
    const rig = await engineWith();
    await rig.begin('doomed');
    const scan = rig.log.scan.bind(rig.log);
    rig.log.scan = async (range) => {
      if (range.gte[0] === 'r') await new Promise((resolve) => rig.clock.after(retention + SOON, resolve));
      return scan(range);
    };
    return rig.settle(request(rig.engine));
  }

  test.each(['result', 'status', 'history', 'cancel'])('%s finds no run', async (method) => {
    await expect(overtaken((engine) => engine.run('doomed')[method]())).rejects.toMatchObject(gone);
  });

  test('start makes a new one', async () => {
    const start = async (engine) => (await engine.start('script', 'other', { id: 'doomed' })).result();
    expect(await overtaken(start)).toMatchObject({ status: 'committed' });
  });
});

describe('a listing', () => {
  test('goes on after a run that has been deleted since the last page', async () => {
    const rig = await engineWith({ waiting: hang });
    await rig.begin('waiting', 'a', 'b');
    expect(await rig.ids({ limit: 2 })).toEqual(['a', 'b']);
    await rig.pass(retention + SOON);
    expect(await rig.ids({ after: 'a' })).toEqual(['waiting']);
  });

  test.each([
    ['ahead of retention', 3],
    ['behind retention', 1],
  ])('notices a summary that is lost %s, and goes on doing so', async (_where, number) => {
    const slow = held();
    const rig = await engineWith({ slow });
    await rig.begin('slow', 'deleted');
    await rig.pass(retention + SOON);
    slow.succeed();
    await rig.begin('young');
    await rig.log.write([[`s${digits(number)}`, undefined]]);
    await expect(rig.ids()).rejects.toMatchObject({ name: 'LogDamagedError' });
    await rig.pass(3 * retention);
    await expect(rig.ids()).rejects.toMatchObject({ name: 'LogDamagedError' });
    expect(rig.warnings).toEqual([expect.stringContaining(`run number ${number} has lost its summary`)]);
  });
});

test('batches are small, and with nothing to delete retention reads next to nothing', async () => {
  const rig = await engineWith({ waiting: hang });
  await rig.begin('waiting', ...many(1000));
  const [get, write] = [vi.spyOn(rig.log, 'get'), vi.spyOn(rig.log, 'write')];
  await rig.pass(10 * MINUTE);
  expect(get.mock.calls.length).toBeLessThanOrEqual(20);
  expect(write).not.toHaveBeenCalled();
  await rig.pass(retention);
  expect(await rig.ids()).toEqual(['waiting']);
  expect(Math.max(...write.mock.calls.map(([changes]) => changes.length))).toBeLessThan(520);
});

describe.each([
  ['many records', 1200, 0, 510],
  ['large records', 40, 1 << 20, 25],
])('a run of %s', (_what, items, length, mostKeys) => {
  const workflow = defineWorkflow({
    name: 'large',
    input: z.number(),
    plan: (step) =>
      step.each('items', {
        over: ({ input }) => many(input),
        plan: () => step.compensatable('item', { run: () => 'x'.repeat(length), compensate() {} }),
      }),
  });

  async function ended() {
    const rig = virtualEngine(START, [workflow]);
    await rig.open({ retention });
    await rig.settle((await rig.start(workflow, items, { id: 'large' })).result());
    return rig;
  }

  test('is deleted in pieces', async () => {
    const rig = await ended();
    expect(await rig.settle(rig.engine.list())).toEqual([expect.not.objectContaining({ bytes: expect.anything() })]);
    const write = vi.spyOn(rig.log, 'write');
    await rig.pass(retention + SOON);
    expect(await rig.keys('eirsu')).toEqual([]);
    expect(Math.max(...write.mock.calls.map(([changes]) => changes.length))).toBeLessThan(mostKeys);
  });

  test.each([1, 2])('is gone for all purposes after a crash %i batches into its deletion', async (batches) => {
    const rig = await ended();
    const write = rig.log.write.bind(rig.log);
    let writes = 0;
    rig.log.write = (changes) => (++writes > batches ? Promise.reject(new Error('Crashed.')) : write(changes));
    await rig.pass(retention + SOON);
    rig.log.write = write;

    await rig.open();
    expect(await rig.keys('r')).not.toEqual([]);
    expect(await rig.ids()).toEqual([]);
    for (const method of ['history', 'result', 'undo']) {
      await expect(rig.on('large', (run) => run[method]())).rejects.toMatchObject(gone);
    }
    await rig.settle((await rig.start(workflow, 1, { id: 'large' })).result());
    await rig.close();

    await rig.open({ retention });
    await rig.pass(SOON);
    expect(await rig.ids()).toEqual(['large']);
    expect((await rig.keys('r')).filter((key) => key.startsWith(`r${digits(1)}`))).toEqual([]);
    expect(rig.warnings).toEqual([]);
  });
});

test('the disk space comes back', async () => {
  const { workflow } = script(({ read }) => sequence(read('a'), read('b')));
  const { engine, dataDir } = await open([workflow], { retention: '2s' });
  const folder = join(dataDir, 'log');
  const bytes = () =>
    readdirSync(folder).reduce(
      (sum, name) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0),
      0,
    );
  await Promise.all(many(200).map(() => engine.start(workflow, randomBytes(10_000).toString('base64'))));
  expect(bytes()).toBeGreaterThan(2_000_000);
  await expect.poll(bytes).toBeLessThan(100_000);
});

test("retention: 'forever' and a look at an idle folder delete nothing, and the default is 30 days", async () => {
  const { workflow } = script(({ read }) => read('a'));
  const dataDir = tempFolder();
  const withEngine = async (options, use) => {
    const engine = await openEngine({ workflows: [workflow], dataDir, ...options });
    await use(engine).finally(() => engine.close());
  };
  for (const days of [31, 29]) {
    vi.setSystemTime(Date.now() - days * DAY);
    await withEngine({}, async (engine) => (await engine.start(workflow, 1, { id: `${days}` })).result()).finally(
      vi.useRealTimers,
    );
  }
  const idle = await openIdle({ dataDir });
  await idle.close();
  await withEngine({ retention: 'forever' }, async (engine) => {
    // A first deletion would share the batches of this run.
    await (await engine.start(workflow, 1, { id: 'new' })).result();
    expect(await engine.list()).toHaveLength(3);
  });
  await withEngine({}, async (engine) => expect.poll(() => engine.list()).toMatchObject([{ id: 'new' }, { id: '29' }]));
});

test.each([0, 30, 'never', '1 month', Infinity, null])('retention: %j is refused', async (retention) => {
  await expect(openEngine({ workflows: [], dataDir: tempFolder(), retention })).rejects.toThrow(/retention.*'forever'/);
});
