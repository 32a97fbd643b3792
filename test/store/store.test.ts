import { expect, test, vi } from 'vitest';
import { FACTS } from '../../src/store/facts-codec.js';
import { Store } from '../../src/store/store.js';
import { FORMAT_VERSION } from '../../storage/log.js';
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

test('recovery does not read the ended runs', async () => {
  const { log } = await filled(1000, (number) => number % 500 !== 1);
  const scan = vi.spyOn(log, 'scan');
  expect(await recover(log)).toHaveLength(2);
  expect(scan.mock.settledResults.flatMap(({ value }) => value)).toHaveLength(6);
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
