import { expect, onTestFinished, test, vi } from 'vitest';
import { MIGRATIONS } from '../../src/store/migrations.js';
import { restore } from '../../src/store/restore.js';
import { Store } from '../../src/store/store.js';
import { EVERYTHING, FORMAT_VERSION, PAGE_BYTES } from '../../storage/log.js';
import { MemoryLog } from '../../storage/memory-log.js';
import { after, before, doubling } from './doubling.js';

const open = (log, migrations, onProgress?) =>
  Store.open(log, 'epoch', { migrations, onProgress, defer: queueMicrotask, onFailure() {} });
const head = { format: 1, id: 'log', nextNumber: 7 };
const headOf = async (log) => JSON.parse(await log.get('head'));
const rest = (log) => log.scan({ ...EVERYTHING, gte: 'x' });

async function oldLog(entries = before) {
  const log = new MemoryLog();
  await log.write([['head', JSON.stringify(head)], ...entries]);
  return log;
}

/** The same log, whose writes fail from the nth on: before they land, or after. */
function failingFrom(log, nth, lands) {
  let writes = 0;
  const write = async (changes) => {
    if (++writes < nth || lands) await log.write(changes);
    if (writes >= nth) throw new Error('Crashed.');
  };
  return { get: (key) => log.get(key), scan: (range) => log.scan(range), write };
}

test('the migrations lead from format 1 to the present one, a format at a time', () => {
  expect([1, ...MIGRATIONS.map(({ to }) => to)]).toEqual(Array.from({ length: FORMAT_VERSION }, (_, at) => at + 1));
});

test('a log is taken through each migration that it has not had, in order, and keeps its head', async () => {
  const log = await oldLog([['x', 'a']]);
  const append = (to) => ({
    to,
    passes: [{ range: EVERYTHING, rewrite: ([key, value]) => [[key, `${value} ${to}`]] }],
  });
  await open(log, [append(2), append(3)]);
  await open(log, [append(2), append(3), append(4)]);
  expect(await rest(log)).toEqual([['x', 'a 2 3 4']]);
  expect(await headOf(log)).toEqual({ ...head, format: 4 });
  await expect(open(log, [append(2), append(3)])).rejects.toMatchObject({ name: 'LogFormatError' });
});

test('a log of the present format is not written to, and nothing is said', async () => {
  const log = await oldLog();
  await open(log, [doubling(2)]);
  const [write, told] = [vi.spyOn(log, 'write'), vi.fn()];
  await open(log, [doubling(2)], told);
  expect([write.mock.calls, told.mock.calls]).toEqual([[], []]);
});

test('a reader upgrades a log only if it could not read it otherwise', async () => {
  const log = await oldLog();
  const read = (migrations) => Store.open(log, 'epoch', { migrations, onlyReads: true });
  await read([{ to: 2, passes: [] }]);
  expect(await headOf(log)).toEqual(head);
  await read([{ to: 2, passes: [] }, doubling(3)]);
  expect([(await headOf(log)).format, await rest(log)]).toEqual([3, after]);
});

test.for([false, true])('each entry is rewritten once, whichever write is the last (it lands: %s)', async (lands) => {
  let nth = 0;
  for (let crashed = true; crashed;) {
    const log = await oldLog();
    crashed = await open(failingFrom(log, ++nth, lands), [doubling(2)]).then(
      () => false,
      () => true,
    );
    // An earlier release refuses it as soon as any entry has changed.
    if ((await log.get('x1001')) !== '1') expect(await headOf(log)).toMatchObject({ format: 2 });
    await open(log, [doubling(2)]);
    expect(await rest(log), `write ${nth}`).toEqual(after);
    expect(await headOf(log)).toEqual({ ...head, format: 2 });
  }
  expect(nth).toBeGreaterThan(6);
});

test('a backup that was taken half way is carried on once it is restored', async () => {
  const [log, copy] = [await oldLog(), new MemoryLog()];
  await expect(open(failingFrom(log, 2, true), [doubling(2)])).rejects.toThrow('Crashed.');
  await restore(copy, log.snapshot(), 'copy');
  await open(copy, [doubling(2)]);
  expect(await rest(copy)).toEqual(after);
});

test('a batch is bounded in bytes', async () => {
  const large = 'v'.repeat(PAGE_BYTES / 2);
  const log = await oldLog(before.slice(0, 20));
  const write = vi.spyOn(log, 'write');
  await open(log, [{ to: 2, passes: [{ range: { gte: 'x', lt: 'y' }, rewrite: ([key]) => [[key, large]] }] }]);
  expect(Math.max(...write.mock.calls.map(([changes]) => changes.length))).toBe(3);
  expect((await rest(log)).filter(([, value]) => value === large)).toHaveLength(20);
});

test('an upgrade says that it begins, how far it has come every few seconds, and that it is over', async () => {
  const log = await oldLog();
  const write = log.write.bind(log);
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  log.write = (changes) => (vi.advanceTimersByTime(2000), write(changes));
  const told = [];
  await open(log, [doubling(2)], (message) => told.push(message));
  expect(told).toEqual([
    'Upgrading the log from format 1 to format 2. Earlier releases will not open it again.',
    'Upgrading the log to format 2: pass 1 of 2, and 700 entries so far.',
    'Upgrading the log to format 2: pass 2 of 2, and 1,212 entries so far.',
    'The log has format 2.',
  ]);
});
