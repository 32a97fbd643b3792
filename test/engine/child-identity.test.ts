import { sequence } from 'amends';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { decodeView } from '../../src/rpc/answers.js';
import { crash, refuse, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const wait = (step, name) => step.signal(name, { payload: z.any() });

/** A parent that waits for `go`, runs a child that waits for `finish`, and then refuses if its input says so. */
async function family(strangerPlan = (step) => step.compensatable('strange')) {
  const kid = script((step) => sequence(wait(step, 'finish'), step.compensatable('own')), { name: 'kid' });
  const stranger = script(strangerPlan, { name: 'stranger' });
  const parent = script((step) =>
    sequence(
      wait(step, 'go'),
      step.child('c', { workflow: kid.workflow, input: 1 }),
      step.read('last', { run: ({ input }) => input === 'refuse' && refuse() }),
    ),
  );
  const rig = virtualEngine('2030-01-01', [parent.workflow, stranger.workflow]);
  await rig.open();
  const childOf = async (id) => (await rig.on(id, (run) => run.history())).find(({ child }) => child).child;
  return { rig, kid, stranger, childOf };
}

/** The child step is the third node of its plan. */
const keyOfChild = (parent) => `${parent}-2`;

test.for(['stranger', 'kid'])(
  'a run of "%s" that has the id of a child is neither adopted nor undone',
  async (name) => {
    const { rig, kid, stranger, childOf } = await family();
    const { id } = await rig.start('script', 'refuse');
    const taken = [keyOfChild(id), `${keyOfChild(id)}~1`];
    for (const other of taken) await rig.start(name, 1, { id: other });
    await rig.on(id, (run) => run.signal('go'));
    await rig.close();
    await rig.open();

    const child = await childOf(id);
    expect(child).toBe(`${keyOfChild(id)}~2`);
    await rig.on(child, (run) => run.signal('finish'));
    expect(await rig.on(id, (run) => run.result())).toMatchObject({ status: 'aborted', error: { step: 'last' } });
    expect(kid.calls).toEqual(['run own', 'compensate own']);
    expect(kid.seen('compensate own')[0].runId).toBe(child);
    expect(stranger.calls).not.toContain('compensate strange');
    for (const other of taken) {
      expect(await rig.on(other, (run) => run.status())).toBe(name === 'kid' ? 'waiting' : 'committed');
    }
  },
);

test('a child keeps its id after the run that had its key has been deleted', async () => {
  const { rig, kid, childOf } = await family();
  const { id } = await rig.start('script', 1);
  await rig.start('stranger', 1, { id: keyOfChild(id) });
  await rig.on(id, (run) => run.signal('go'));
  await rig.close();
  await rig.open({ retention: 1000 });
  await rig.pass(5000);
  expect(await rig.ids()).toEqual([id, `${keyOfChild(id)}~1`]);
  await rig.close();
  await rig.open();
  await rig.on(await childOf(id), (run) => run.signal('finish'));
  expect(await rig.on(id, (run) => run.status())).toBe('committed');
  expect(kid.calls).toEqual(['run own']);
});

test("a retry of the parent does not reach a stuck run that has its child's key", async () => {
  const { rig, stranger } = await family((step) => step.pivot('pay', { run: crash, retry: { attempts: 1 } }));
  const { id } = await rig.start('script', 1);
  await rig.start('stranger', 1, { id: keyOfChild(id) });
  await rig.on(id, (run) => run.signal('go'));
  await rig.on(id, (run) => run.retry());
  expect(await rig.on(keyOfChild(id), (run) => run.status())).toBe('stuck');
  expect(stranger.calls).toEqual(['run pay']);
});

test("a start under a child's id is refused, even with the child's workflow and input", async () => {
  const { rig, childOf } = await family();
  const { id } = await rig.start('script', 1);
  await rig.on(id, (run) => run.signal('go'));
  await expect(rig.start('kid', 1, { id: await childOf(id) })).rejects.toMatchObject({
    name: 'RunConflictError',
    message: expect.stringContaining(`taken by the child "c" of run "${id}"`),
  });
});

test('a run that is given no id never gets one that a user has chosen', async () => {
  const { rig } = await family();
  const { id: first } = await rig.start('stranger', 'first');
  const chosen = first.replace(/1$/, '3');
  await rig.start('stranger', 'chosen', { id: chosen });
  const { id: third } = await rig.start('stranger', 'third');
  expect(await rig.ids()).toEqual([first, chosen, `${chosen}~1`]);
  await rig.close();
  await rig.open();
  expect(await rig.settle(rig.service().view(chosen).then(decodeView))).toMatchObject({ input: 'chosen' });
  expect(await rig.settle(rig.service().view(third).then(decodeView))).toMatchObject({ input: 'third' });
});

test('a child that cannot be read for a while makes its parent stuck, and is undone once it can be', async () => {
  const { rig, kid, childOf } = await family();
  const { id } = await rig.start('script', 1);
  await rig.on(id, (run) => run.signal('go'));
  await rig.on(await childOf(id), (run) => run.signal('finish'));
  const get = vi.spyOn(rig.log, 'get');
  const { get: read } = Object.getPrototypeOf(rig.log);
  get.mockImplementation((key) =>
    key.includes(keyOfChild(id)) ? Promise.reject(new Error('EIO')) : read.call(rig.log, key),
  );
  await rig.on(id, (run) => run.undo());
  expect(await rig.on(id, (run) => run.status())).toBe('stuck');
  get.mockRestore();
  await rig.pass(10_000);
  expect(await rig.on(id, (run) => run.status())).toBe('undone');
  expect(kid.calls).toEqual(['run own', 'compensate own']);
});
