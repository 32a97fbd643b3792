import { isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { decode, encode, encodeUnlimited } from '../../src/values/encoding.js';

const LIMIT = 2 ** 21;
const SEED = Number(process.env.SEED ?? 18);
const RUNS = Number(process.env.RUNS ?? 1500);

class Box {
  constructor(content) {
    this.content = content;
  }
}
const types = new Map([['Box', { class: Box, encode: (box) => box.content, decode: (content) => new Box(content) }]]);

/** As a log or a socket gives it back. */
const carried = (text) => Buffer.from(text).toString();
const stored = (value) => decode(carried(encode(value, types)), types);
const define = (object, key, value, enumerable = true) =>
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });

const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.array(fc.integer({ min: 0xd7ff, max: 0xe000 })).map((units) => String.fromCharCode(...units)),
  fc.constantFrom('', '-1', '[', ' [1]', '\0', '\u2028', '</script>', '["Buffer",0]', 'Date', 'null'),
);
const key = fc.oneof(
  text,
  fc.constantFrom('0', '-1', '01', '4294967295', 'constructor', 'toJSON', 'then', 'length', 'toString', 'byteLength'),
);
const primitive = fc.oneof(text, fc.double(), fc.integer(), fc.bigInt(), fc.constantFrom(true, false, null, undefined));
const bytes = fc.uint8Array({ minLength: 16 });
const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint32Array,
  Float64Array,
  BigInt64Array,
  DataView,
];
const builtIn = fc.oneof(
  fc.date({ noInvalidDate: true }),
  bytes.map((all) => Buffer.from(all).subarray(3)),
  bytes.map((all) => all.slice().buffer),
  fc.tuple(bytes, fc.constantFrom(...VIEWS)).map(([all, View]) => new View(all.slice().buffer, 8, 1)),
  fc.constantFrom('a/b', '\n', '"\\d').map((source) => new RegExp(source, 'gu')),
  fc.webUrl({ withQueryParameters: true }).map((url) => new URL(url)),
  fc.string().map((query) => new URLSearchParams({ query })),
  fc.oneof(text, fc.double(), fc.boolean(), fc.bigInt()).map(Object),
);

/** A value of every kind that can be stored, with `leaf` among its members. */
const valuesOf = (leaf) =>
  fc.letrec((tie) => {
    const members = fc.array(tie('value'), { maxLength: 4 });
    const entries = fc.array(fc.tuple(key, tie('value')), { maxLength: 4 });
    const withFields = (object, fields) => fields.reduce((all, [name, value]) => define(all, name, value), object);
    return {
      value: fc.oneof(
        { maxDepth: 4 },
        { arbitrary: leaf, weight: 3 },
        members,
        entries.map((fields) => withFields({}, fields)),
        entries.map((fields) => withFields(Object.create(null), fields)),
        fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((pairs) => new Map(pairs)),
        members.map((all) => new Set(all)),
        fc.sparseArray(tie('value'), { maxLength: 50, maxNumElements: 3 }),
        fc.tuple(members, tie('value')).map(([all, count]) => Object.assign([...all], { count })),
        tie('value').map((content) => new Box(content)),
      ),
    };
  }).value;

const KINDS = [
  [Array],
  [Map],
  [Set],
  [Date, 5],
  [RegExp, 'a'],
  [Uint8Array, 2],
  [ArrayBuffer, 2],
  [DataView, new ArrayBuffer(2)],
  [String, 'ab'],
  [Number, 1],
  [URL, 'https://example.com/'],
  [Object],
  [Box, 1],
];
const ofAKind = (make) => fc.constantFrom(...KINDS).map(([Kind, ...given]) => make(Kind, given));

/** What a careless codec would change. */
const awkward = fc.oneof(
  ofAKind((Kind, given) => new (class Sub extends Kind {})(...given)),
  ofAKind((Kind, given) => new (define(class extends Kind {}, 'name', Kind.name, false))(...given)),
  fc
    .tuple(
      ofAKind((Kind, given) => new Kind(...given)),
      fc.constantFrom('extra', '__proto__', Symbol('key')),
    )
    // What a type leaves out is its own business.
    .map(([value, name]) => (value instanceof Box ? value : define(value, name, { a: 1 }))),
  fc
    .constantFrom(
      () => define({ a: 1 }, 'toJSON', () => 'other', false),
      () => define([1], 'toJSON', () => 'other', false),
      () => Object.create({ inherited: 1 }),
      () => Object.create(Object.assign(Object.create(null), { inherited: 1 })),
      () => Object.assign(Buffer.from('a'), { name: 'a.txt' }),
      () => Object.assign(/a/g, { lastIndex: 1 }),
      () => ({ then() {} }),
      () => new Error('no'),
      () => new WeakMap(),
      () => new SharedArrayBuffer(1),
      () => Symbol('value'),
      () => () => 1,
    )
    .map((make) => make()),
);

function membersOf(value) {
  if (value instanceof Map) return [...value].flat();
  if (value instanceof Set) return [...value];
  return ArrayBuffer.isView(value) ? [] : Object.values(value);
}

/** Every object in a value, and for each place in it, the primitive or which of those objects is there. */
function sharingOf(value) {
  const objects = new Map();
  const places = [];
  const visit = (member) => {
    if (typeof member !== 'object' || member === null) return places.push([member]);
    const isNew = !objects.has(member);
    if (isNew) objects.set(member, objects.size);
    places.push(objects.get(member));
    if (isNew) membersOf(member).forEach(visit);
  };
  visit(value);
  return { objects: [...objects.keys()], places };
}

/** Adds references from some of a value's objects to others, which makes both shared parts and cycles. */
function linked([value, links]) {
  const { objects } = sharingOf(value);
  for (const [from, to] of objects.length > 0 ? links : []) {
    const [holder, target] = [objects[from % objects.length], objects[to % objects.length]];
    if (holder instanceof Map) holder.set(to, target);
    else if (holder instanceof Set) holder.add(target);
    else if (Array.isArray(holder)) holder.push(target);
    else if (Object.getPrototypeOf(holder) === Object.prototype) holder.link = target;
  }
  return value;
}

function expectSame(copy, value) {
  expect(isDeepStrictEqual(copy, value)).toBe(true);
  // That comparison sees neither what is shared nor the order of members.
  expect(sharingOf(copy).places).toEqual(sharingOf(value).places);
}

/** Returns the text, or the message that it was refused with. */
function attempt(value) {
  try {
    return { text: encode(value, types) };
  } catch ({ message }) {
    return { message };
  }
}

const check = (arbitrary, holds, numRuns = RUNS) =>
  fc.assert(
    fc.property(arbitrary, (value) => void holds(value)),
    // Linking changes a value, so a shrunk one would not be what failed.
    { seed: SEED, numRuns, endOnFailure: true },
  );

describe('a value', () => {
  const storable = fc.oneof(primitive, builtIn);
  const links = fc.array(fc.tuple(fc.nat(), fc.nat()), { maxLength: 3 });

  test('of any kind that is listed comes back equal', () => {
    check(valuesOf(storable), (value) => expectSame(stored(value), value));
  });

  test('that is plain data comes back equal', () => {
    const safeKey = key.filter((name) => name !== '__proto__');
    check(fc.anything({ key: safeKey, values: [primitive] }), (value) => expectSame(stored(value), value));
  });

  test('with shared parts, cycles, subclasses and odd keys comes back equal or is refused', () => {
    const counts = { stored: 0, refused: 0 };
    const leaf = fc.oneof({ arbitrary: storable, weight: 5 }, awkward);
    check(fc.tuple(valuesOf(leaf), links).map(linked), (value) => {
      const { text, message } = attempt(value);
      counts[text === undefined ? 'refused' : 'stored']++;
      if (text === undefined) expect(message).toMatch(/^cannot be stored: .*( is an? |cycle)/s);
      else expectSame(decode(carried(text), types), value);
    });
    expect(Math.min(counts.stored, counts.refused)).toBeGreaterThan(RUNS / 10);
  });

  test('can be rewritten by a process that lacks its types', () => {
    check(valuesOf(storable), (value) => {
      const text = encode(value, types);
      expect(encodeUnlimited(decode(text, 'asStored'))).toBe(text);
    });
  });

  test('near the limit is stored within it, or refused as too large', () => {
    // Each with the bytes that one unit of it is stored in.
    const fillers = [
      [1, (count) => 'x'.repeat(count)],
      [3, (count) => '€'.repeat(count)],
      [4, (count) => '😀'.repeat(count)],
      [6, (count) => '\ud800'.repeat(count)],
      [2, (count) => ({ ['"'.repeat(count)]: 1 })],
      [4 / 3, (count) => Buffer.alloc(count, 7)],
      [4 / 3, (count) => new Uint8Array(count)],
    ];
    const wrappers = [(it) => it, (it) => [it], (it) => ({ it, at: new Date(5) }), (it) => new Box(it)];
    const cases = fc.tuple(
      fc.constantFrom(...fillers),
      fc.constantFrom(...wrappers),
      fc.integer({ min: -200, max: 50 }),
    );
    const holds = ([[bytesEach, fill], wrap, excess]) => {
      const value = wrap(fill(Math.ceil((LIMIT + excess) / bytesEach)));
      const { text, message } = attempt(value);
      if (text === undefined) {
        expect(message).toContain('2 MiB');
        expect(excess).toBeGreaterThan(-100);
      } else {
        expect(Buffer.byteLength(text)).toBeLessThanOrEqual(LIMIT);
        expect(isDeepStrictEqual(decode(carried(text), types), value)).toBe(true);
      }
    };
    check(cases, holds, RUNS / 25);
  });
});

test('an invalid date stays one', () => {
  expect(stored(new Date(NaN)).getTime()).toBeNaN();
});

test('values of another realm, dates of fake timers and parsed queries are not taken for subclasses', () => {
  const foreign = runInNewContext('({ list: [new Date(5)], map: new Map([[1, 2]]), bytes: new Uint8Array(1) })');
  expect(stored(foreign)).toStrictEqual({ list: [new Date(5)], map: new Map([[1, 2]]), bytes: new Uint8Array(1) });
  expect(stored(Object.assign(Object.create(Object.create(null)), { a: 1 }))).toStrictEqual({ a: 1 });

  const real = new Date(5);
  vi.useFakeTimers();
  const fake = new Date(5);
  const meanwhile = attempt([real, fake]);
  vi.useRealTimers();
  expect(decode(meanwhile.text)).toStrictEqual([real, real]);
  expect(stored(fake)).toStrictEqual(real);
});

test('a Buffer is kept inside an object with a tag of its own, such as a module', () => {
  const tagged = define({ pdf: Buffer.from('hi') }, Symbol.toStringTag, 'Module', false);
  expect(stored(tagged).pdf).toStrictEqual(Buffer.from('hi'));
});

test('500 levels of instances, or of arrays with fields, can be read back', () => {
  for (const wrap of [(inner) => new Box(inner), (inner) => Object.assign([], { inner })]) {
    const nested = (levels) => Array.from({ length: levels }).reduce(wrap, 1);
    expect(encode(stored(nested(500)), types)).toBe(encode(nested(500), types));
    expect(attempt(nested(501)).message).toContain('nested too deeply');
  }
});

test('what a getter throws is told as it is', () => {
  const value = {
    get price() {
      throw new RangeError('no such currency');
    },
  };
  expect(attempt(value).message).toBe('cannot be stored: no such currency');
});
