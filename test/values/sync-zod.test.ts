import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { decode } from '../../src/values/encoding.js';
import { isSyncZod } from '../../src/worker/sync-zod.js';
import { encodeChecked } from '../../src/worker/validate.js';

describe('a zod schema', () => {
  test('is parsed synchronously if it holds only what zod checks itself', async () => {
    const Line = z.object({
      sku: z.string().trim().min(1),
      count: z.number().int().positive().default(1),
      get parts() {
        return z.array(Line).optional();
      },
    });
    const Order = z.object({ email: z.email(), lines: z.array(Line), note: z.lazy(() => z.string().nullish()) });
    const parse = vi.spyOn(Order, 'safeParse');
    const stored = await encodeChecked(Order, { email: 'a@example.com', lines: [{ sku: ' a ' }] });
    expect(decode(stored)).toEqual({ email: 'a@example.com', lines: [{ sku: 'a', count: 1 }] });
    expect(parse).toHaveBeenCalledOnce();
  });

  const leaves = {
    refine: (call) => z.string().refine(call),
    superRefine: (call) => z.string().superRefine(call),
    check: (call) => z.string().check(call),
    custom: (call) => z.custom(call),
    transform: (call) => z.string().transform(call),
    preprocess: (call) => z.preprocess(call, z.string()),
    codec: (call) => z.codec(z.string(), z.string(), { decode: call, encode: String }),
  };
  const places = {
    alone: [(leaf) => leaf, 'a'],
    object: [(leaf) => z.object({ a: leaf }), { a: 'a' }],
    catchall: [(leaf) => z.object({}).catchall(leaf), { a: 'a' }],
    array: [(leaf) => z.array(leaf), ['a']],
    tuple: [(leaf) => z.tuple([leaf]), ['a']],
    rest: [(leaf) => z.tuple([z.number()], leaf), [1, 'a']],
    union: [(leaf) => z.union([z.number(), leaf]), 'a'],
    intersection: [(leaf) => z.intersection(z.string(), leaf), 'a'],
    record: [(leaf) => z.record(z.string(), leaf), { a: 'a' }],
    map: [(leaf) => z.map(leaf, z.number()), new Map([['a', 1]])],
    set: [(leaf) => z.set(leaf), new Set(['a'])],
    wrapped: [(leaf) => leaf.nullable().default('b').readonly().catch('c'), 'a'],
    pipe: [(leaf) => z.string().pipe(leaf), 'a'],
    lazy: [(leaf) => z.lazy(() => leaf), 'a'],
  };

  test.each(Object.keys(leaves))('awaits its %s, and calls it once, wherever it is', async (kind) => {
    for (const [name, [around, value]] of Object.entries(places)) {
      // Not an async function, so nothing shows that it has to be awaited until it has been called.
      const call = vi.fn(() => Promise.resolve('a'));
      expect(decode(await encodeChecked(around(leaves[kind](call)), value)), name).toEqual(value);
      expect(call, name).toHaveBeenCalledOnce();
    }
  });

  test('that has no end is not searched for ever', () => {
    const endless = () => z.object({ next: z.lazy(endless).optional() });
    expect(isSyncZod(endless())).toBe(false);
  });
});
