import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode, encode, unpack } from '../../src/values/encoding.js';

const LIMIT = 2 ** 21;
const stored = (value) => decode(JSON.parse(JSON.stringify(encode(value))));

test('a value comes back as it was', () => {
  const key = fc.string().filter((text) => text !== '__proto__');
  const kinds = {
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withUnicodeString: true,
  };
  fc.assert(
    fc.property(fc.anything({ key, ...kinds }), (value) => void expect(stored(value)).toEqual(value)),
    { seed: 1, numRuns: 300 },
  );
});

test('a cycle comes back as a cycle', () => {
  const loop = {};
  loop.self = loop;
  const copy = stored(loop);
  expect(copy.self).toBe(copy);
});

test('a view stores its own bytes, and none of the buffer behind it', () => {
  const large = new Uint8Array(2 * LIMIT).fill(7);
  const bytes = stored(large.subarray(8, 10));
  expect([...new Uint8Array(bytes.buffer)]).toEqual([7, 7]);
  expect(stored(new Float64Array([1, 2, 3]).subarray(1, 2))).toEqual(new Float64Array([2]));
  expect(stored(new DataView(large.buffer, 3, 2)).getUint16(0)).toBe(0x0707);
  expect(stored(Buffer.from('hi'))).toStrictEqual(Buffer.from('hi'));
  expect(encode(Buffer.from('hi')).length).toBeLessThan(100);
});

test.for([
  [() => 1, 'it is a function'],
  [{ list: [Symbol()] }, 'list[0] is a symbol'],
  [{ order: new (class Order {})() }, 'order is an instance of Order'],
  [new Map([['k', new Error()]]), 'get("k") is an instance of Error'],
  [{ price: Promise.resolve() }, 'price is a promise, so an "await" may be missing'],
  [JSON.parse('{"a":{"__proto__":1}}'), '"__proto__" as a key'],
  [
    Array(100_000)
      .fill()
      .reduce((inner) => [inner], []),
    'nested too deeply',
  ],
])('what cannot be stored is refused with its path (%#)', ([value, message]) => {
  expect(() => encode(value)).toThrow(message);
});

test('the limit is 2 MiB of stored bytes', () => {
  const overhead = encode('').length;
  expect(encode('x'.repeat(LIMIT - overhead))).toHaveLength(LIMIT);
  expect(() => encode('x'.repeat(LIMIT - overhead + 1))).toThrow(/2 MiB/);
  expect(() => encode('€'.repeat(LIMIT / 3 + 1))).toThrow(/2 MiB/);
});

test.for([
  ['arrays', (inner) => [inner]],
  ['objects', (inner) => ({ a: inner })],
  ['keys of maps', (inner) => new Map([[inner, 0]])],
  ['values of maps', (inner) => new Map([[0, inner]])],
  ['sets', (inner) => new Set([inner])],
])('the limit is 500 levels of %s, which any process can read back', ([, wrap]) => {
  const nested = (levels) => Array.from({ length: levels }).reduce(wrap, new Date(5));
  expect(stored(nested(500))).toEqual(nested(500));
  expect(() => encode(nested(501))).toThrow('it is nested too deeply. The limit is 500 levels.');
});

test('a large value is not taken for a deep one, however its parts are shared', () => {
  const shared = Array.from({ length: 400 }).reduce((inner) => [inner, inner], []);
  const value = { shared, sparse: Object.assign([], { 4e9: 1 }), rows: Array.from({ length: 2000 }, () => ({})) };
  value.self = value;
  expect(stored(value).rows).toHaveLength(2000);
});

test('a gap in a packed output is undefined, and a stored null is null', () => {
  expect(unpack({ a: [null, encode(null)], b: null })).toStrictEqual({ a: [undefined, null], b: undefined });
});
