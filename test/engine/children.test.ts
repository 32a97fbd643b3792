import { firstOf, race, sequence } from 'amends';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { begin, onBothTransports, open } from '../support/engines.js';
import { crash, hang, held, inTurn, refuse, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const kid = (plan, options) => script(plan, { name: 'kid', ...options });
const only =
  ({ workflow }) =>
  ({ child }) =>
    child('c', { workflow, input: 1 });
const wait = (step) => step.signal('go', { payload: z.any() });

/** The handle of the one run of a workflow, once it is waiting, or has another status. */
async function runOf(rig, status = 'waiting', workflow = 'kid') {
  await expect.poll(() => rig.engine.list({ workflow })).toMatchObject([{ status }]);
  const [{ id }] = await rig.engine.list({ workflow });
  return rig.engine.run(id);
}

onBothTransports(({ begin, play }) => {
  test('a child is a run of its own, linked both ways, and is started once across a restart', async () => {
    const inner = kid((step) => sequence(wait(step), step.read('echo', { run: ({ input }) => input })));
    const run = await begin(({ read, child }) => {
      const a = read('a');
      return sequence(
        a,
        child('c', { needs: { a }, workflow: inner.workflow, input: ({ needs }) => new Set([needs.a]) }),
      );
    });
    await runOf(run);
    await run.restart();
    const child = await runOf(run);
    expect((await child.history())[0]).toMatchObject({ type: 'started', parent: run.id });
    await run.logs({ type: 'dispatched', step: 'c', child: child.id });
    await child.signal('go');
    expect((await run.result()).output).toEqual(new Set(['A']));
  });

  test('a cancel reaches a grandchild through the parent, and only that way', async () => {
    const leaf = kid((step) => sequence(step.compensatable('deep'), wait(step)));
    const middle = script(only(leaf), { name: 'middle' });
    const run = await begin((step) => sequence(step.compensatable('a'), only(middle)(step)));
    const grandchild = (await run.client()).run((await runOf(run)).id);
    await expect(grandchild.cancel()).rejects.toThrow(/is the child "c" of run .* Cancel that run instead/);
    expect((await run.cancel()).status).toBe('cancelled');
    await run.called('compensate a');
    expect(leaf.calls).toEqual(['run deep', 'compensate deep']);
    expect((await run.result()).error.name).toBe('CancelledError');
    expect(await grandchild.status()).toBe('aborted');
  });

  test('undo reaches the children of an each through the parent, and only that way', async () => {
    const inner = kid(({ compensatable }) => compensatable('a', { run: ({ input }) => input * 2 }));
    const run = await play(({ each, child }) =>
      each('all', {
        over: () => [1, 2, 3],
        concurrency: 2,
        plan: (item) => child('c', { needs: { item }, workflow: inner.workflow, input: ({ needs }) => needs.item }),
      }),
    );
    expect(run.result.output).toEqual([2, 4, 6]);
    const client = await run.client();
    const [{ id }] = await client.list({ workflow: 'kid' });
    await expect(client.run(id).undo()).rejects.toMatchObject({ name: 'RunStateError' });
    await client.run(run.id).undo();
    expect((await client.run(run.id).result()).status).toBe('undone');
    expect(
      inner
        .seen('compensate a')
        .map(({ output }) => output)
        .sort(),
    ).toEqual([2, 4, 6]);
    expect(await client.list({ status: 'undone' })).toHaveLength(4);
  });
});

test('the undo of a child goes on after a restart, and holds back the undo before it', async () => {
  const inner = kid(({ compensatable }) => compensatable('deep', { compensate: inTurn(hang, () => undefined) }));
  const run = await begin((step) =>
    sequence(step.compensatable('a'), only(inner)(step), step.read('z', { run: refuse })),
  );
  await inner.called('compensate deep');
  expect(run.calls).toEqual(['run a', 'run z']);
  await run.restart();
  expect((await run.result()).status).toBe('aborted');
  expect(inner.calls).toEqual(['run deep', 'compensate deep', 'compensate deep']);
  await runOf(run, 'undone');
});

test('a cancel reaches a grandchild after a crash that left it with the root alone', async () => {
  const leaf = kid((step) => sequence(step.compensatable('deep'), wait(step)));
  const { workflow } = script(only(script(only(leaf), { name: 'middle' })));
  const rig = virtualEngine('2030-01-01', [workflow]);
  await rig.open();
  const { id } = await rig.start(workflow, 1);
  await rig.pass(1);

  const write = rig.log.write.bind(rig.log);
  const disk = vi.spyOn(rig.log, 'write').mockImplementationOnce(write).mockRejectedValue(new Error('Crashed.'));
  await rig.on(id, (run) => run.cancel().catch(() => undefined));
  await rig.close();
  disk.mockRestore();

  await rig.open();
  await rig.pass(1);
  expect(await rig.ids({ status: 'aborted' })).toHaveLength(3);
  expect(leaf.calls).toEqual(['run deep', 'compensate deep']);
  await rig.close();
});

test('a child that loses a race is cancelled', async () => {
  const inner = kid((step) => sequence(step.compensatable('deep'), wait(step)));
  const run = await begin((step) => race(only(inner)(step), wait(step)));
  await runOf(run);
  await run.signal('go', 'won');
  expect(await run.result()).toMatchObject({ output: 'won' });
  expect(inner.calls).toEqual(['run deep', 'compensate deep']);
});

test.for([
  ['its input is bad', kid(({ read }) => read('a'), { input: z.string() }), 'InvalidInputError'],
  ['it passes its deadline', kid(wait, { deadline: 1 }), 'ChildAbortedError'],
  ['its pivot refuses', kid(({ pivot }) => pivot('p', { run: refuse })), 'ChildAbortedError'],
])('a child step fails if %s', async ([, inner, name]) => {
  const run = await begin((step) => firstOf(only(inner)(step), step.read('other')));
  expect((await run.result()).output).toBe('OTHER');
  await run.logs({ type: 'failed', step: 'c', error: expect.objectContaining({ name }) });
});

test('a cancel aborts a child that has not reached its pivot', async () => {
  const inner = kid((step) => sequence(wait(step), step.pivot('charge')));
  const run = await begin(only(inner));
  await runOf(run);
  expect((await run.cancel()).status).toBe('cancelled');
  expect((await run.result()).status).toBe('aborted');
  expect(inner.calls).toEqual([]);
});

test.for(['before', 'after'])(
  'a cancel is void, without waiting for its end, if a grandchild pivots %s it',
  async (when) => {
    const charge = held();
    const leaf = kid((step) => sequence(step.pivot('charge', { run: charge }), wait(step)));
    const middle = script(only(leaf), { name: 'middle' });
    const run = await begin((step) => sequence(step.compensatable('a'), only(middle)(step)));
    await leaf.called('run charge');
    if (when === 'before') {
      charge.succeed();
      await runOf(run);
    }
    const cancelling = run.cancel();
    await run.logs({ type: when === 'before' ? 'committing' : 'stopping' });
    charge.succeed();
    expect((await cancelling).status).toBe('void');
    await run.restart();
    await (await runOf(run)).signal('go');
    expect((await run.result()).status).toBe('committed');
    expect(run.calls).toEqual(['run a']);
    await expect(run.undo()).rejects.toThrow(/kept "c", which is irreversible/);
  },
);

test('a stuck child makes its parent stuck, and is resolved in its own run', async () => {
  const inner = kid(({ pivot }) => pivot('charge', { run: crash, retry: { attempts: 1 } }));
  const run = await begin((step) => sequence(step.compensatable('a'), only(inner)(step)));
  await run.reaches('stuck');
  await run.restart();
  const child = await runOf(run, 'stuck');
  expect(await run.reason()).toContain(`Its child run "${child.id}" is stuck on "charge"`);
  expect((await run.cancel()).status).toBe('pending');
  await expect(run.resolve('c', { refused: true })).rejects.toThrow(/Resolve the step in that run/);
  expect(run.calls).toEqual(['run a']);
  await child.resolve('charge', { refused: true });
  expect((await run.result()).status).toBe('aborted');
  expect(run.calls).toEqual(['run a', 'compensate a']);
});

test('a retry of the parent reaches its stuck child', async () => {
  const retry = { attempts: 1, delay: '1h', maxDelay: '1h' };
  const run = await begin(only(kid(({ retriable }) => retriable('mail', { run: inTurn(crash, () => 'sent'), retry }))));
  await run.reaches('stuck');
  await run.retry();
  expect((await run.result()).output).toBe('sent');
});

test('a child that cannot fail and aborts all the same is reported once, and can be resolved', async () => {
  const { now } = Date;
  onTestFinished(() => void (Date.now = now));
  const pages = [];
  const inner = kid(({ sleep, retriable }) => sequence(sleep('nap', { duration: crash }), retriable('mail')));
  const run = await begin(only(inner), { onStuck: (stuck) => pages.push(stuck) });
  await run.reaches('stuck');
  Date.now = () => now() + 60_000;
  await run.logs({ type: 'refused', attempt: 2 });
  expect(pages).toHaveLength(1);
  await run.resolve('c', { output: 'by hand' });
  expect((await run.result()).output).toBe('by hand');
});

test('a new version of a child, under the same version of its parent, is named as the change', async () => {
  const [before, after] = [1, 2].map((version) => script(only(kid(wait, { version }))).workflow);
  const rig = await open([before]);
  await rig.engine.start(before, null);
  await rig.restart([after]);
  const [{ reason }] = await rig.engine.list({ workflow: 'script' });
  expect(reason).toMatch(/step "c" was version 1 of "kid" .* and is now version 2 of "kid"/);
});
