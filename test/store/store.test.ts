import { expect, test, vi } from 'vitest';
import { Journal } from '../../src/store/store.js';
import { FORMAT_VERSION } from '../../storage/log.js';
import { MemoryLog } from '../../storage/memory-log.js';

const open = (log, id = 'first') => Journal.open(log, id, { defer: queueMicrotask, onFailure: () => undefined });

/** A journal of runs with two records each, of which those that `ends` picks have ended. */
async function filled(count, ends = () => false) {
  const log = new MemoryLog();
  const journal = await open(log);
  const cursors = Array.from({ length: count }, (_, index) => ({
    number: journal.begin(`run-${index + 1}`, 0, `tag ${index + 1}`),
    records: 0,
  }));
  for (const cursor of cursors) {
    for (const record of ['start', 'more']) journal.write(cursor, cursor.records, `${record} ${cursor.number}`);
    if (ends(cursor.number)) journal.finish(cursor, `summary ${cursor.number}`);
  }
  await journal.synced();
  return { log, journal, cursors };
}

async function recover(log) {
  const runs = [];
  for await (const page of (await open(log, 'second')).unfinished()) runs.push(...page);
  return runs;
}

test('a reopened journal keeps its id, its numbering and its runs', async () => {
  const journal = await open((await filled(2)).log, 'second');
  expect([journal.id, journal.nextNumber]).toEqual(['first', 3]);
  expect([await journal.find('run-2'), await journal.find('run')]).toEqual([2, undefined]);
  expect(await journal.read(2)).toEqual(['start 2', 'more 2']);
});

test('records stay in order, and one can be rewritten in place', async () => {
  const { journal, cursors } = await filled(2);
  const records = Array.from({ length: 1500 }, (_, index) => String(index));
  for (const record of records) journal.write(cursors[0], cursors[0].records, record);
  journal.write(cursors[0], 1, 'changed');
  await journal.synced();
  expect(await journal.read(1)).toEqual(['start 1', 'changed', ...records]);
});

test('recovery gives every unfinished run, oldest first, over many pages', async () => {
  const ends = (number) => number % 3 === 0 || number % 100 > 80;
  const { log, cursors } = await filled(2500, ends);
  const unfinished = cursors.filter(({ number }) => !ends(number));
  expect(await recover(log)).toEqual(
    unfinished.map(({ number }) => ({ number, records: [`start ${number}`, `more ${number}`], tag: `tag ${number}` })),
  );
});

test('recovery does not read the ended runs', async () => {
  const { log } = await filled(1000, (number) => number % 500 !== 1);
  const scan = vi.spyOn(log, 'scan');
  expect(await recover(log)).toHaveLength(2);
  expect(scan.mock.settledResults.flatMap(({ value }) => value)).toHaveLength(6);
});

test('summaries come newest first, and a reopened run is unfinished again', async () => {
  const { log, journal, cursors } = await filled(5, () => true);
  journal.reopen(cursors[2]);
  await journal.synced();
  expect(await journal.summaries(5, 2)).toEqual([4, 2].map((number) => ({ number, summary: `summary ${number}` })));
  expect(await recover(log)).toMatchObject([{ number: 3 }]);
});

test('the loss of any entry that recovery depends on is noticed', async () => {
  const { log } = await filled(2);
  // Recovery reads neither the index of ids nor the epochs, which serve pruning.
  const entries = (await log.scan({ gte: 'a', lt: '{' })).filter(([key]) => !/^[ib]/.test(key));
  expect(entries).toHaveLength(7);
  for (const entry of entries) {
    await log.write([[entry[0], undefined]]);
    await expect(recover(log), entry[0]).rejects.toMatchObject({ name: 'LogDamagedError' });
    await log.write([entry]);
  }
});

test('a newer format is refused', async () => {
  const log = new MemoryLog();
  await log.write([['head', JSON.stringify({ format: FORMAT_VERSION + 1 })]]);
  await expect(open(log)).rejects.toMatchObject({
    name: 'LogFormatError',
    message: expect.stringMatching(/Upgrade amends/),
  });
});
