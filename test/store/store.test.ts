import { describe, expect, test, vi } from 'vitest';
import { recordKey } from '../../src/store/keys.js';
import { FACTS } from '../../src/store/facts-codec.js';
import { Store } from '../../src/store/store.js';
import { bytesIn, FORMAT_VERSION, PAGE_BYTES } from '../../storage/log.js';
import { MemoryLog } from '../../storage/memory-log.js';

const open = (log, id = 'first') => Store.open(log, id, { defer: queueMicrotask, onFailure: () => undefined });

const locksOf = (number) => ({ age: number, keys: [[`key ${number}`]], course: { workflow: 'w', steps: [] } });
const summaryOf = (number) => ({ id: `run-${number}`, status: 'committed', endedAt: 0, records: 2 });

/** Adds a record to a run, and counts it there. */
function add(store, run, record, more = {}) {
  store.append({ run: { ...run, place: run.records++, record, ...more } });
}

/** A store of runs with two records each, of which those that `ends` picks have ended. */
async function filled(count, ends = () => false) {
  const log = new MemoryLog();
  const store = await open(log);
  const runs = Array.from({ length: count }, (_, index) => ({ number: index + 1, records: 0 }));
  for (const run of runs) {
    const { number } = run;
    add(store, run, `start ${number}`, { start: { id: `run-${number}`, at: 0, locks: locksOf(number) } });
    add(store, run, `more ${number}`, { summary: ends(number) ? summaryOf(number) : undefined });
  }
  await store.synced();
  return { log, store, runs };
}

async function recover(log) {
  const runs = [];
  for await (const page of (await open(log, 'second')).unfinished()) runs.push(...page);
  return runs;
}

test('a reopened store keeps its id, its numbering and its runs', async () => {
  const store = await open((await filled(2)).log, 'second');
  expect([store.id, store.counts.nextNumber]).toEqual(['first', 3]);
  expect([await store.numberOf('run-2'), await store.numberOf('run')]).toEqual([2, undefined]);
  expect(await store.records(2)).toEqual(['start 2', 'more 2']);
});

test('records stay in order, and one can be rewritten in place', async () => {
  const { store, runs } = await filled(2);
  const records = Array.from({ length: 1500 }, (_, index) => String(index));
  for (const record of records) add(store, runs[0], record);
  store.append({ run: { ...runs[0], place: 1, record: 'changed' } });
  await store.synced();
  expect(await store.records(1)).toEqual(['start 1', 'changed', ...records]);
});

test('recovery gives every unfinished run, oldest first, over many pages', async () => {
  const ends = (number) => number % 3 === 0 || number % 100 > 80;
  const { log, runs } = await filled(2500, ends);
  const unfinished = runs.filter(({ number }) => !ends(number));
  expect(await recover(log)).toEqual(
    unfinished.map(({ number }) => ({
      number,
      records: [`start ${number}`, `more ${number}`],
      locks: locksOf(number),
    })),
  );
});

test.each([500, 2])('recovery does not read the ended runs, with one in %i unfinished', async (every) => {
  const { log } = await filled(2 * every, (number) => number % every !== 1);
  const scan = vi.spyOn(log, 'scan');
  expect(await recover(log)).toHaveLength(2);
  expect(scan.mock.settledResults.flatMap(({ value }) => value)).toHaveLength(6);
});

const large = (text) => text.padEnd(0.4 * PAGE_BYTES, '.');
const brief = (records) => records.map((record) => record.replace(/\.+$/, ''));

test('large records are written in batches of 4 MiB, after any of which the log opens', async () => {
  const { log, store, runs } = await filled(3);
  const write = log.write.bind(log);
  const landed = [];
  log.write = async (changes) => {
    await write(changes);
    const records = (await recover(log)).flatMap((run) => run.records).length;
    landed.push({
      records,
      mebibytes: Math.floor(changes.reduce((sum, change) => sum + bytesIn(change), 0) / 2 ** 20),
    });
  };
  for (let count = 0; count < 25; count++) add(store, runs[count % 3], large('record'));
  await store.synced();
  expect(landed).toEqual([
    { records: 16, mebibytes: 4 },
    { records: 26, mebibytes: 4 },
    { records: 31, mebibytes: 2 },
  ]);
});

describe('a run of many pages', () => {
  const texts = [...'abcdefghij'];

  /** `meanwhile` is called once, after a page from the middle of the run has been read. */
  async function largeRun(meanwhile = async (_store, _run) => {}) {
    const { log, store, runs } = await filled(1);
    for (const text of texts) add(store, runs[0], large(text));
    await store.synced();
    const scan = log.scan.bind(log);
    const pages = [];
    log.scan = async (range) => {
      const page = await scan(range);
      pages.push(page.reduce((sum, entry) => sum + bytesIn(entry), 0));
      if (page.some(([, value]) => value === large('d'))) await meanwhile(store, runs[0]);
      return page;
    };
    return { log, store, pages };
  }

  test('is read and recovered a page at a time', async () => {
    const { log, store, pages } = await largeRun();
    const expected = ['start 1', 'more 1', ...texts];
    expect(brief(await store.records(1))).toEqual(expected);
    expect(brief((await recover(log))[0].records)).toEqual(expected);
    expect(Math.max(...pages)).toBeLessThan(1.4 * PAGE_BYTES);
  });

  test('is read as of one moment, though a record is replaced behind the reader', async () => {
    const { store } = await largeRun(async (store, run) => {
      store.append({ run: { ...run, place: 1, record: 'next round' } });
      add(store, run, 'its answer');
      await store.synced();
    });
    expect(brief(await store.records(1))).toEqual(['start 1', 'next round', ...texts, 'its answer']);
  });

  test.each([
    ['whole', undefined],
    ['in part', 1e9],
  ])('has no records if it is deleted %s behind the reader', async (_how, bytes) => {
    const { store } = await largeRun(async (store, run) => {
      const summary = { ...summaryOf(1), records: run.records + 1, bytes };
      add(store, run, 'end', { summary });
      store.remove(1, summary);
      store.sweepTo(2);
      store.removeRemains();
      await store.synced();
    });
    expect(await store.records(1)).toHaveLength(0);
  });

  test('is damaged if it has a gap', async () => {
    const { log, store } = await largeRun();
    await log.write([[recordKey(1, 8), undefined]]);
    await expect(store.records(1)).rejects.toMatchObject({ name: 'LogDamagedError' });
  });
});

test('summaries come newest first, and a reopened run is unfinished again', async () => {
  const { log, store, runs } = await filled(5, () => true);
  add(store, runs[2], 'undoing', { reopens: 'committed' });
  await store.synced();
  expect(await store.summaries(5, 2)).toEqual([4, 2].map((number) => ({ number, summary: summaryOf(number) })));
  expect(store.counts.tally).toEqual({ committed: 4 });
  expect(await recover(log)).toMatchObject([{ number: 3 }]);
});

test('a value that is not of its kind is damage to the log', async () => {
  const { log, store } = await filled(1, () => true);
  const damage = { name: 'LogDamagedError', message: expect.stringContaining('unreadable') };
  const [[key]] = await log.scan({ gte: 's', lt: 't' });
  for (const text of ['{', 'null', '[]', '"text"']) {
    await log.write([[key, text]]);
    await expect(store.summary(1), text).rejects.toMatchObject(damage);
  }
  expect(() => FACTS.decode('{}')).toThrow(expect.objectContaining(damage));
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

test('a record gives back its facts, whatever their values hold, and after a trip through UTF-8', () => {
  const at = 1;
  const long = 'x'.repeat(100);
  for (const value of ['1', `{"a":"${long}"}`, `["${long}"]`, `${long}\n`, `"${long}\ud800"`, `"${long}😀"`]) {
    const facts = [
      { type: 'started', at, input: value },
      { type: 'answered', at, node: 1, outcome: { type: 'succeeded', output: `${value} ` } },
      { type: 'answered', at, node: 2, outcome: { type: 'succeeded' } },
      { type: 'late', at, node: 3, task: 1, outcome: { type: 'succeeded', output: value } },
    ];
    expect(FACTS.decode(Buffer.from(FACTS.encode(facts)).toString())).toStrictEqual(facts);
  }
  const whole = FACTS.encode([{ type: 'started', at, input: long }]);
  expect(whole.endsWith(`\n${long}`)).toBe(true);
  expect(() => FACTS.decode(whole.replace('"input":1', '"input":2'))).toThrow('has lost a value');
});
