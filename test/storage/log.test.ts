// What every form of the log must do.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { LevelLog } from '../../storage/level-log.js';
import { EVERYTHING, PAGE_BYTES } from '../../storage/log.js';
import { MemoryLog } from '../../storage/memory-log.js';
import { pagesOf } from '../../storage/pages.js';
import { PostgresLog } from '../../storage/postgres/postgres-log.js';
import { tempFolder } from '../support/engines.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';

describe('LevelLog', () =>
  conformance(() => {
    const folder = tempFolder();
    return () => LevelLog.open(folder);
  }));

describe('MemoryLog', () =>
  conformance(() => {
    const log = new MemoryLog();
    return () => log;
  }));

describeWithPostgres('PostgresLog', () => {
  let server;
  let logs = 0;
  beforeAll(async () => {
    server = await startPostgres();
    // A database that could neither hold nor return most text as it is. All its logs lie side by side.
    await server.query(`create database awkward template template0 encoding 'LATIN1'`);
    await server.query(`alter database awkward set bytea_output = escape`);
  });
  afterAll(() => server?.close());
  conformance(() => {
    const address = { url: server.url.replace(/postgres$/, 'awkward'), name: `log${++logs}` };
    return () => PostgresLog.open(address);
  });
  describe('in a database of UTF-8', () =>
    conformance(() => {
      const address = { url: server.url, name: `log${++logs}` };
      return () => PostgresLog.open(address);
    }));
});

/** `place` makes a place for a log, and returns how to open it. */
function conformance(place) {
  async function filled(entries, open = place()) {
    const log = await open();
    onTestFinished(() => log.close());
    await log.write(Object.entries(entries));
    return log;
  }

  test('tells a missing key from an empty value, and keeps any text', async () => {
    const odd = `\0é😀\n\\x00'"{NULL},`;
    const log = await filled({ a: '', 'b😀': odd, [`b${odd}`]: 'NULL', 'c\0': 'after c' });
    const found = await Promise.all(['a', 'b😀', `b${odd}`, 'c', 'c\0', 'b'].map((key) => log.get(key)));
    expect(found).toEqual(['', odd, 'NULL', undefined, 'after c', undefined]);
  });

  test('the last change to a key in a batch counts', async () => {
    const log = await filled({ a: '0', b: '0', d: '0' });
    await log.write([
      ['a', '1'],
      ['a', undefined],
      ['b', undefined],
      ['b', '2'],
      ['c', undefined],
      ['d', '1'],
      ['d', '2'],
    ]);
    expect(Object.fromEntries(await log.scan(EVERYTHING))).toEqual({ b: '2', d: '2' });
  });

  test('scans from the start of a range up to its end, either way, up to a limit', async () => {
    const log = await filled({ d: '', b2: '', a: '', c: '', b10: '', b: '' });
    const keys = async (options) => (await log.scan({ gte: 'b', lt: 'd', ...options })).map(([key]) => key);
    const ranges = [{}, { limit: 2 }, { reverse: true, limit: 2 }, { lt: 'b' }, { reverse: true }, { limit: 0 }];
    expect(await Promise.all(ranges.map(keys))).toEqual([
      ['b', 'b10', 'b2', 'c'],
      ['b', 'b10'],
      ['c', 'b2'],
      [],
      ['c', 'b2', 'b10', 'b'],
      [],
    ]);
  });

  test('orders keys by their characters, and not as any language would', async () => {
    const keys = ['i', 'i\0', 'i ', 'i"a', 'i0', 'iB', 'i_', 'ia', 'ia b', 'iab', 'iz', 'ié', 'i😀', 'j'];
    const log = await filled(Object.fromEntries(keys.toReversed().map((key) => [key, ''])));
    expect((await log.scan(EVERYTHING)).map(([key]) => key)).toEqual(keys);
  });

  test('takes the longest key, a large value, a large batch and an empty one', async () => {
    // The longest id, with each character escaped, and in no pattern that would compress.
    const key = `i${JSON.stringify(Array.from({ length: 200 }, (_, n) => String.fromCharCode(0xdc00 + ((n * 7919) % 1024))).join(''))}`;
    const value = 'é'.repeat(3 << 20);
    const log = await filled({ [key]: value });
    await log.write(Array.from({ length: 20_000 }, (_, n) => [`r${n}`, String(n)]));
    await log.write([]);
    expect((await log.get(key)) === value).toBe(true);
    expect(await log.scan({ gte: 'r', lt: 's' })).toHaveLength(20_000);
  });

  test.each([
    ['large values', 12, 'x'.repeat(PAGE_BYTES * 0.3), 4],
    ['characters of three bytes', 12, '€'.repeat(PAGE_BYTES * 0.1), 4],
    ['values that fill a page only with their checksums', 1200, 'x'.repeat(1100), 960],
    ['empty values', 2000, '', 1000],
  ])('gives a whole range in bounded pages, with %s', async (_what, count, value, mostInPage) => {
    const keys = Array.from({ length: count }, (_, n) => `m${10_000 + n}`);
    const log = await filled({ a: 'before', ...Object.fromEntries(keys.map((key) => [key, value])), z: 'after' });
    const pages = [];
    for await (const page of pagesOf(log, { gte: 'm', lt: 'n' })) pages.push(page);
    expect(pages.flat().map(([key, found]) => found === value && key)).toEqual(keys);
    expect(Math.max(...pages.map(({ length }) => length))).toBeLessThanOrEqual(mostInPage);
  });

  test('answers many large reads at once, and none sees a write that comes after them', async () => {
    // The last two are cut into pieces on their way, in the middle of a character.
    const values = [...'abcdefgh'].map((key, index) => [key, `${key}€`.padEnd(index < 6 ? 1 << 19 : 3 << 20, '€')]);
    const log = await filled(Object.fromEntries(values));
    const inSnapshot = [];
    for await (const page of log.snapshot()) inSnapshot.push(...page);
    const reading = Promise.all([...'abcdefghi'].map((key) => log.scan({ gte: key, lt: `${key}z` })));
    await log.write(values.map(([key]) => [key, 'new']));
    for (const entries of [(await reading).flat(), inSnapshot]) {
      expect(entries.map(([key, value], index) => value === values[index][1] && key).join('')).toBe('abcdefgh');
    }
  });

  test('a scan does not see a write that comes after it', async () => {
    const log = await filled({ a: 'old' });
    const [entries] = await Promise.all([log.scan(EVERYTHING), log.write(Object.entries({ a: 'new', b: 'new' }))]);
    expect(entries).toEqual([['a', 'old']]);
  });

  test('a snapshot comes in pages of bounded size, and sees no write that is made meanwhile', async () => {
    const large = 'x'.repeat(PAGE_BYTES * 0.6);
    const before = {
      a: 'old',
      ...Object.fromEntries([1, 2, 3, 4, 5, 6].map((n) => [`m${n}`, large])),
      y: 'old',
      z: '',
    };
    const log = await filled(before);
    const seen = [];
    for await (const page of log.snapshot()) {
      expect(JSON.stringify(page).length).toBeLessThan(2 * PAGE_BYTES);
      seen.push(...page);
      await log.write(Object.entries({ a: 'new', x: 'new', y: 'new', z: undefined }));
    }
    const brief = (entries) => entries.map(([key, value]) => [key, value === large ? 'large' : value]);
    expect(brief(seen)).toEqual(brief(Object.entries(before)));
  });

  test('keeps its entries when it is closed and opened, and apart from those of another log', async () => {
    const open = place();
    const first = await open();
    await first.write([['a', '1']]);
    await first.close();
    await (await filled({ b: 'other' })).write([['a', undefined]]);
    const second = await filled({ b: '2' }, open);
    expect(Object.fromEntries(await second.scan(EVERYTHING))).toEqual({ a: '1', b: '2' });
  });
}
