import { sequence } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { open } from '../support/engines.js';
import { script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const MIB = 2 ** 20;
/** Just under 2 MiB as stored, in half as many characters. */
const page = 'é'.repeat(MIB - 10);
const pages = ({ each, read }, count) =>
  each('pages', { over: () => Array(count).fill(0), concurrency: 4, plan: () => read('page', { run: () => page }) });

async function start(plan) {
  const scripted = script(plan);
  const rig = virtualEngine('2030-01-01', [scripted.workflow]);
  await rig.open();
  const run = await rig.start('script', 1);
  await rig.pass(1);
  return { ...scripted, rig, run };
}

test.for([
  [32, 'committed', undefined],
  [33, 'aborted', 'TooLargeError'],
])('a step that needs %i outputs of 2 MiB has its run %s', async ([count, status, name]) => {
  const { rig, run, calls } = await start((step) => {
    const all = pages(step, count);
    return sequence(all, step.retriable('sum', { needs: { all }, run: ({ needs }) => needs.all.length }));
  });
  const result = await rig.settle(run.result());
  expect([result.status, result.error?.name, calls.includes('run sum')]).toEqual([status, name, !name]);
});

test("a child's output of over 64 MiB is a bad output, and the child is undone", async () => {
  const kid = script((step) => sequence(step.compensatable('hold'), pages(step, 33)), { name: 'kid' });
  const { rig, run } = await start(({ child }) => child('c', { workflow: kid.workflow, input: 1 }));
  expect((await rig.settle(run.result())).error).toMatchObject({
    name: 'InvalidOutputError',
    message: expect.stringContaining('limit of 64 MiB'),
  });
  expect(kid.calls.at(-1)).toBe('compensate hold');
});

test('a run that holds 256 MiB takes no more large values, also after a restart, and can still end', async () => {
  const { rig, run, calls } = await start((step) =>
    sequence(
      pages(step, 128),
      step.signal('go', { payload: z.any() }),
      step.signal('later', { payload: z.any() }),
      step.compensatable('small'),
      step.compensatable('large', { run: () => page }),
    ),
  );
  await rig.close();
  await rig.open();
  const full = expect.stringContaining('limit of 256 MiB');
  await expect(rig.on(run.id, (again) => again.signal('go', page))).rejects.toMatchObject({
    name: 'TooLargeError',
    message: full,
  });
  // Signals that no step has taken fill what little room is left.
  const flood = async (again) => {
    for (let count = 0; count < 20; count++) await again.signal('later', 1);
  };
  await expect(rig.on(run.id, flood)).rejects.toMatchObject({ name: 'TooLargeError' });
  await rig.on(run.id, (again) => again.signal('go', 'small'));
  expect((await rig.on(run.id, (again) => again.result())).error).toMatchObject({ step: 'large', message: full });
  expect(calls.slice(-2)).toEqual(['compensate large', 'compensate small']);
});

test('errors count towards those 256 MiB, and a full run keeps only the start of one', async () => {
  const run = ({ attempt }) => {
    throw Object.assign(new Error(`${attempt}`.padEnd(8000, 'é')), { detail: 'é'.repeat(8000) });
  };
  const { rig, run: handle } = await start((step) =>
    sequence(pages(step, 127), step.read('flaky', { run, retry: { attempts: 60 } })),
  );
  const { error } = await rig.settle(handle.result());
  expect(error).toEqual({ name: 'Error', step: 'flaky', message: `${'60'.padEnd(256, 'é')}…` });
});

test('starts are refused while the unfinished runs hold "maxUnfinishedBytes", through a restart, until some end', async () => {
  const { workflow } = script((step) => step.signal('go', { payload: z.any() }));
  const rig = await open([workflow], { maxUnfinishedBytes: 50_000 });
  const input = 'é'.repeat(10_000);
  const refusal = { name: 'OverloadedError', message: expect.stringMatching(/50,000 bytes.*"maxUnfinishedBytes"/) };
  for (const id of ['a', 'b', 'c']) await rig.engine.start(workflow, input, { id });
  await expect(rig.engine.start(workflow, 1)).rejects.toMatchObject(refusal);
  await rig.restart();
  await expect(rig.engine.start(workflow, 1)).rejects.toMatchObject(refusal);
  await rig.engine.start(workflow, input, { id: 'a' });
  await rig.engine.run('a').signal('go');
  await rig.engine.run('a').result();
  await expect(rig.engine.start(workflow, input, { id: 'd' })).resolves.toMatchObject({ id: 'd' });
  await expect(open([workflow], { maxUnfinishedBytes: '1GB' })).rejects.toThrow('"maxUnfinishedBytes" must be a whole');
});

test.for([
  ['x', 3],
  ['€', 2],
])('a text with one %s in it counts for that cap as it does in memory', async ([character, accepted]) => {
  const { workflow } = script((step) => step.signal('go', { payload: z.any() }));
  const { engine } = await open([workflow], { maxUnfinishedBytes: 50_000 });
  for (let count = 0; count < accepted; count++) await engine.start(workflow, character.padEnd(20_000, 'x'));
  await expect(engine.start(workflow, 1)).rejects.toMatchObject({ name: 'OverloadedError' });
});
