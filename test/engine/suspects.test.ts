import { expect, test } from 'vitest';
import { hang, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

/** Three runs whose step never answers, and has been lost in so many crashes. */
async function crashed(times, attempts) {
  const scripted = script(({ read }) => read('a', { run: hang, retry: { attempts }, timeout: '1h' }));
  const rig = virtualEngine('2030-01-01', [scripted.workflow]);
  await rig.open();
  for (const id of ['1', '2', '3']) await rig.start('script', 1, { id });
  for (let crash = 0; crash < times; crash++) {
    await rig.pass(10);
    // What the disk holds now is all that the next engine finds.
    const entries = await rig.log.scan({ gte: 'a', lt: '{' });
    await rig.close();
    await rig.log.write([...(await rig.log.scan({ gte: 'a', lt: '{' })).map(([key]) => [key, undefined]), ...entries]);
    scripted.calls.length = 0;
    await rig.open();
  }
  await rig.pass(10);
  return { rig, calls: scripted.calls };
}

test('after one crash the steps that it cut off go again together', async () => {
  expect((await crashed(1, 3)).calls).toHaveLength(3);
});

test.for([
  ['two crashes', 2, 5],
  ['one crash that leaves them a last attempt', 1, 2],
])('after %s they go one at a time, and hold up no other work', async ([, times, attempts]) => {
  const { rig, calls } = await crashed(times, attempts);
  expect(calls).toHaveLength(1);
  await rig.start('script', 1, { id: 'new' });
  await rig.pass(10);
  expect(calls).toHaveLength(2);
});

test('a suspect says why it waits, and waits for at most 30 seconds for each one ahead of it', async () => {
  const { rig, calls } = await crashed(2, 5);
  const reasons = (await rig.settle(rig.engine.list())).flatMap(({ reason }) => reason ?? []);
  expect(reasons).toEqual(Array(2).fill(expect.stringContaining('waits to run apart')));
  await rig.pass(29_000);
  expect(calls).toHaveLength(1);
  await rig.pass(1000);
  expect(calls).toHaveLength(2);
});

test('further crashes cost a suspect nothing while it waits', async () => {
  const { rig } = await crashed(4, 5);
  const lost = async (id) => (await rig.on(id, (run) => run.history())).filter(({ type }) => type === 'unknown').length;
  expect((await lost('1')) + (await lost('2')) + (await lost('3'))).toBe(3 + 3 + 1 + 1);
});
