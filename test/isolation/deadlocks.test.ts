import { siteQueue, syncPoints } from 'amends/isolation';
import { expect, test } from 'vitest';
import { scriptedRuns } from './scripted-runs.js';

const statuses = async (rig) =>
  Object.fromEntries((await rig.settle(rig.engine.list())).map(({ id, status }) => [id, status]));

test('of two runs in no domain that prepare in opposite orders, the younger is aborted within seconds', async () => {
  const { play, rig, result } = await scriptedRuns(undefined, { 1: 'h:a h:b', 2: 'h:b h:a' });
  await play('1+a 2+b 1?b 2?a');
  await rig.pass(1900);
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'running' });
  await rig.pass(1000);
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'compensating' });
  await rig.pass(60_000);
  await play('2!a 1+b 1.');
  expect(await result('1')).toMatchObject({ status: 'committed' });
  expect((await result('2')).error).toEqual({
    name: 'DeadlockError',
    message: 'The run was aborted to end a deadlock: "2" waits for "1" at "a", "1" waits for "2" at "b".',
  });
});

test('a restart does not hide such a deadlock', async () => {
  const { play, rig } = await scriptedRuns(undefined, { 1: 'h:a h:b', 2: 'h:b h:a' });
  await play('1+a 2+b 1?b 2?a');
  await rig.close();
  await rig.open();
  for (const id of ['1', '2']) await rig.settle(rig.engine.run(id).retry());
  await rig.pass(3000);
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'compensating' });
});

test('two prepares at one site that are tried again after unknown attempts do not wait for each other', async () => {
  const { play, rig } = await scriptedRuns(undefined, { 1: 'h:a', 2: 'h:a' });
  expect(await play('1%a 2%a 1?a 2?a')).toBe('admit, admit');
  await rig.pass(600_000);
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'running' });
});

test('a slow step beside a prepared one that waits for nothing is left alone', async () => {
  const { play, rig } = await scriptedRuns(undefined, { 1: 'h:a', 2: 'h:a' });
  await play('2+a 1?a');
  await rig.pass(600_000);
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'waiting' });
});

test('a run past its point of no return commits what it holds, and so is on no cycle', async () => {
  const { play, rig } = await scriptedRuns(undefined, { 1: 'h:a h:b', 2: 'h:b p:c t:a' });
  await play('1+a 2+b 1?b');
  await rig.pass(600_000);
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'waiting' });
  await play('2+c 2?a');
  await rig.pass(600_000);
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'running' });
});

test('a run whose pivot is in flight is spared if another on the cycle can simply abort', async () => {
  const { play, rig } = await scriptedRuns(undefined, { 1: 'h:a h:b', 2: 'h:b p:a' });
  await play('1+a 2+b 1?b 2?a');
  await rig.pass(3000);
  expect(await statuses(rig)).toEqual({ 1: 'compensating', 2: 'running' });
});

test('a cycle may run through the wait of a policy and a lock inside a site', async () => {
  const { play, rig, result } = await scriptedRuns(siteQueue(), { 1: 'q a', 2: 'h:a q' }, { outside: ['a'] });
  expect(await play('1+q 2+a 2?q 1?a')).toBe('wait 1, admit');
  await rig.pass(3000);
  expect((await result('2')).error.message).toContain('"2" waits for "1" at "q", "1" waits for "2" at "a"');
});

test('a cycle of three waits is ended at once, and only its youngest run is aborted', async () => {
  const { play, rig } = await scriptedRuns(syncPoints(), { 1: 'a b', 2: 'b c', 3: 'c a' });
  expect(await play('1+a 2+b 3+c 3?a 2?c 1?b')).toBe('wait 1, wait 3, admit');
  expect(await statuses(rig)).toEqual({ 1: 'running', 2: 'running', 3: 'compensating' });
});
