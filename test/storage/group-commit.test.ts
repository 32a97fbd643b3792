import { setImmediate as settle } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { GroupCommit } from '../../storage/group-commit.js';

/** Over a log whose writes end when the test says so. */
function groupCommit(options = {}) {
  const [writes, heard] = [[], []];
  const write = (changes) =>
    new Promise((finish, fail) => writes.push({ keys: changes.map(([key]) => key).join(''), finish, fail }));
  const commit = new GroupCommit(
    { write },
    {
      defer: queueMicrotask,
      beforeWrite: () => undefined,
      onFailure: ({ message }) => heard.push(`failure: ${message}`),
      ...options,
    },
  );
  const wait = (name) => commit.afterSync((error) => heard.push(error ? `${name}: ${error.message}` : name));
  const add = (key, value = '') => {
    commit.boundary();
    commit.add(key, value);
    wait(key);
  };
  return { commit, writes, heard, add, wait, batches: () => writes.map(({ keys }) => keys) };
}

test('one batch is in flight, all that waits joins the next, and each hears only after its own', async () => {
  const { writes, heard, add, wait, batches } = groupCommit();
  wait('idle');
  add('a');
  add('b');
  await settle();
  wait('reader');
  add('c');
  await settle();
  add('d');
  expect([batches(), heard]).toEqual([['ab'], ['idle']]);
  writes[0].finish();
  await settle();
  expect([batches(), heard]).toEqual([
    ['ab', 'cd'],
    ['idle', 'a', 'b', 'reader'],
  ]);
  writes[1].finish();
  await settle();
  expect([batches(), heard.slice(4)]).toEqual([
    ['ab', 'cd'],
    ['c', 'd'],
  ]);
});

test('what a callback adds goes into a batch of its own', async () => {
  const { commit, writes, heard, add, batches } = groupCommit();
  add('a');
  commit.afterSync(() => add('b'));
  await settle();
  writes[0].finish();
  await settle();
  expect([batches(), heard]).toEqual([['a', 'b'], ['a']]);
});

test('after a failed write nothing is written or acknowledged', async () => {
  const { writes, heard, add, batches } = groupCommit();
  add('a');
  await settle();
  add('b');
  writes[0].fail(new Error('full'));
  await settle();
  add('c');
  await settle();
  expect([batches(), heard]).toEqual([['a'], ['failure: full', 'a: full', 'b: full', 'c: full']]);
});

test('a write that ends after a failure is not acknowledged', async () => {
  const { commit, writes, heard, add } = groupCommit();
  add('a');
  await settle();
  commit.fail(new Error('broken'));
  writes[0].finish();
  await settle();
  expect(heard).toEqual(['failure: broken', 'a: broken']);
});

test('a full batch is cut at a boundary and nowhere else, by its bytes and not its characters', async () => {
  const { commit, writes, heard, add, wait, batches } = groupCommit({ limits: { bytes: 100, changes: 4 } });
  add('a', 'x'.repeat(40));
  add('b', '€'.repeat(20));
  add('c', 'x'.repeat(500));
  commit.add('C', 'x'.repeat(500));
  commit.boundary();
  wait('reader');
  for (const key of 'defgh') add(key);
  for (const expected of ['a b', 'c reader', 'd e f g', 'h']) {
    await settle();
    writes.at(-1).finish();
    await settle();
    expect(heard.splice(0).join(' ')).toBe(expected);
  }
  expect(batches()).toEqual(['ab', 'cC', 'defg', 'h']);
});

test('a failure reaches all who wait behind a cut, in order, and their batches are not written', async () => {
  const { writes, heard, add, batches } = groupCommit({ limits: { bytes: 100, changes: 1 } });
  for (const key of 'abc') add(key);
  await settle();
  writes[0].fail(new Error('full'));
  await settle();
  expect([batches(), heard]).toEqual([['a'], ['failure: full', 'a: full', 'b: full', 'c: full']]);
});
