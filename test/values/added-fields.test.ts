import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { defineWorkflow, firstOf, graph, parallel, Refusal, sequence, startWorker } from 'amends';
import { type } from 'arktype';
import * as v from 'valibot';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { z as z3 } from 'zod3';
import { definitionOf } from '../../src/plan/definition.js';
import { encode } from '../../src/values/encoding.js';
import { open } from '../support/engines.js';
import { Money, spelled, types } from '../support/money.js';
import { describeWithRedis, startRedis } from '../support/redis.js';

const valuesOf = (input) =>
  definitionOf(defineWorkflow({ name: 'flow', input, types, plan: (step) => step.read('a', { run() {} }) })).values;

/** What a handler gets for a stored input, and the fields that the run is warned of. */
function read(schema, stored) {
  const [values, text] = [valuesOf(schema), encode(stored)];
  return [values.input(text), values.missingFields(undefined, text)];
}

describe('under a zod schema, a stored value', () => {
  const fee = z.number().default(0);
  const Line = z.object({ fee });

  test('gets defaults at any depth', () => {
    const Tree = z.object({
      fee,
      get parts() {
        return z.array(Tree).optional();
      },
    });
    const schema = z.object({
      lines: z.array(Line).readonly(),
      pair: z.tuple([z.string(), Line.nullable()]),
      bySku: z.record(z.string(), Line),
      both: z.intersection(Line, z.object({ tax: fee })),
      tree: z.lazy(() => Tree),
      piped: z.preprocess((value) => value, Line),
      absent: Line.optional(),
    });
    const stored = {
      lines: [{}, { fee: 1 }],
      pair: ['a', {}],
      bySku: { a: {} },
      both: {},
      tree: { parts: [{}] },
      piped: {},
    };
    const free = { fee: 0 };
    expect(read(schema, stored)).toStrictEqual([
      {
        lines: [free, { fee: 1 }],
        pair: ['a', free],
        bySku: { a: free },
        both: { fee: 0, tax: 0 },
        tree: { parts: [free], fee: 0 },
        piped: free,
      },
      [],
    ]);
  });

  test('gets a default as the schema would have given it, and a copy of its own', () => {
    const schema = z.object({
      since: z.date().default(new Date('2030-01-01')),
      big: z.bigint().default(5n),
      tags: z.array(z.string()).default(() => []),
      note: z.string().nullable().default(null),
      length: z
        .string()
        .default('abc')
        .transform((text) => text.length),
      address: z.object({ land: z.string().default('NL') }).prefault({}),
      constructor: z.string().default('own'),
    });
    const [first] = read(schema, {});
    expect(first).toStrictEqual(schema.parse({ constructor: undefined }));
    const values = valuesOf(
      z.object({ tags: z.array(z.string()).default([]), tip: z.instanceof(Money).default(new Money(0)) }),
    );
    values.input('{}').tags.push('mine');
    expect(spelled(values.input('{}'))).toEqual({ tags: [], tip: 'Money 0' });
  });

  test('is warned of for a required field, and for a default that is no constant', () => {
    const schema = z.object({
      lines: z.array(z.object({ tax: z.number() })),
      id: z.string().default(() => crypto.randomUUID()),
      at: z.date().default(() => new Date()),
      ms: z.number().default(Date.now),
      iso: z.string().default(() => new Date().toISOString()),
      note: z.string().optional(),
      anything: z.unknown(),
    });
    expect(read(schema, { lines: [{}, {}] })).toEqual([{ lines: [{}, {}] }, ['lines[].tax', 'id', 'at', 'ms', 'iso']]);
  });

  test('takes the defaults of its own option of a union, and none if that is in doubt', () => {
    const Card = z.object({ by: z.literal('card'), fee });
    const Cash = z.object({ by: z.enum(['cash', 'coins']), change: fee });
    const paid = z.array(z.discriminatedUnion('by', [Card, Cash]));
    expect(read(paid, [{ by: 'coins' }, { by: 'card' }])[0]).toEqual([
      { by: 'coins', change: 0 },
      { by: 'card', fee: 0 },
    ]);
    expect(read(z.union([z.string(), Line]), {})[0]).toEqual({ fee: 0 });
    expect(read(z.union([z.object({ id: z.string() }), Line]), { id: 'a' })[0]).toEqual({ id: 'a' });
  });

  test('is left as it is where a transform made it, and runs none of its functions if it lacks nothing', () => {
    const call = vi.fn((value) => value);
    expect(read(Line.transform(call), { total: 1 })).toEqual([{ total: 1 }, []]);
    const schema = z.object({ id: z.string().default(call), count: z.string().transform(call).refine(call) });
    expect(read(schema, { id: 'a', count: 2 })).toEqual([{ id: 'a', count: 2 }, []]);
    expect(call).not.toHaveBeenCalled();
  });

  test('may hold itself, or a list of any length', () => {
    const Ring = z.object({ fee, next: z.lazy(() => Ring), all: z.array(Line) });
    const ring = { all: Object.assign([], { 4e9: {} }) };
    ring.next = ring;
    const [value] = read(Ring, ring);
    expect([value.fee, value.next === value, value.all[4e9]]).toEqual([0, true, { fee: 0 }]);
  });
});

test.for([
  [
    'arktype',
    type({
      at: 'Date',
      lines: type({ fee: 'number = 0', tax: 'number' }).array(),
      tags: ['string[]', '=', () => []],
      id: ['number', '=', () => Math.random()],
      count: type('string.numeric.parse').default('3'),
      paid: type({ by: '"card"', fee: 'number = 1' }).or({ by: '"cash"', change: 'number = 2' }),
      'note?': 'string',
    }),
  ],
  [
    'valibot',
    toStandardJsonSchema(
      v.object({
        at: v.date(),
        lines: v.array(v.object({ fee: v.optional(v.number(), 0), tax: v.number() })),
        tags: v.optional(v.array(v.string()), []),
        id: v.optional(v.number(), Math.random),
        count: v.optional(v.pipe(v.string(), v.transform(Number)), '3'),
        paid: v.variant('by', [
          v.object({ by: v.literal('card'), fee: v.optional(v.number(), 1) }),
          v.object({ by: v.literal('cash'), change: v.optional(v.number(), 2) }),
        ]),
        note: v.optional(v.string()),
      }),
    ),
  ],
])('%s gives the constant defaults that need no transform, through its JSON Schema', ([, schema]) => {
  const at = new Date(5);
  const [value, missing] = read(schema, { at, lines: [{}], paid: { by: 'cash' } });
  expect(value).toStrictEqual({ at, lines: [{ fee: 0 }], tags: [], paid: { by: 'cash', change: 2 } });
  expect(missing.sort()).toEqual(['count', 'id', 'lines[].tax']);
});

test('a schema that cannot describe what it gives leaves a value as it was stored', () => {
  const renamed = v.pipe(
    v.object({ fee: v.optional(v.number(), 0) }),
    v.transform(({ fee }) => ({ cost: fee })),
  );
  for (const schema of [z3.object({ fee: z3.number().default(0) }), toStandardJsonSchema(renamed)]) {
    expect(read(schema, { cost: 1 })).toEqual([{ cost: 1 }, []]);
  }
});

describe('after a deploy', () => {
  const go = (step) => step.signal('go', { payload: z.any() });
  const fieldsIf = (added, fields) => z.object({ id: z.string(), ...(added && fields) });

  /** Starts a run of the old code, and once it waits, opens the engine again with the new. */
  async function deploy(make, input, { logger, before } = {}) {
    const rig = await open([make(false)], { logger });
    const first = await rig.engine.start('flow', input, { id: 'r' });
    await before?.(first);
    await expect
      .poll(() => first.history())
      .toContainEqual(expect.objectContaining({ step: expect.stringMatching(/^go/), type: 'waiting' }));
    return { rig, run: (await rig.restart([make(true)])).run('r') };
  }

  test('handlers, callbacks and the result get the defaults, wherever the value came from', async () => {
    const make = (added) => {
      const withFee = (fee) => fieldsIf(added, { fee: z.number().default(fee) });
      const quote = (step, name, fee) => step.read(name, { output: withFee(fee), run: () => ({ id: name }) });
      const child = defineWorkflow({ name: 'child', input: z.any(), plan: (step) => parallel(quote(step, 'c', 3)) });
      return defineWorkflow({
        name: 'flow',
        input: z.object({ lines: z.array(withFee(1)) }),
        plan: (step) => {
          const refused = step.read('no', { output: withFee(9), run: () => Promise.reject(new Refusal()) });
          const needs = {
            won: firstOf(refused, quote(step, 'b', 2)),
            child: step.child('child', { workflow: child, input: null }),
            some: graph({ steps: { d: quote(step, 'd', 4) }, accept: ['S'] }),
            early: step.signal('early', { payload: withFee(5) }),
          };
          const all = step.each('all', {
            over: ({ input }) => input.lines,
            plan: (line) =>
              sequence(
                go(step),
                step.read('sum', {
                  needs: { ...needs, line },
                  requires: ({ input, needs }) => input.lines[0].fee + needs.won.fee === 3,
                  run: ({ input, needs: { won, child, some, early, line } }) =>
                    [input.lines[0], won, child[0], some.d, early, line].map(({ fee }) => fee),
                }),
              ),
          });
          return sequence(
            ...Object.values(needs),
            all,
            step.retriable('last', { needs: { all }, run: ({ needs }) => needs.all }),
          );
        },
      });
    };
    const { run } = await deploy(
      make,
      { lines: [{ id: 'a' }] },
      { before: (first) => first.signal('early', { id: 'e' }) },
    );
    await run.signal('go');
    expect(await run.result()).toMatchObject({ output: [[1, 2, 3, 4, 5, 1]], kept: { child: [{ id: 'c', fee: 3 }] } });
    expect((await run.history()).filter(({ type }) => type === 'warning')).toEqual([]);
  });

  test('an undo gets them, and a transform is not applied again', async () => {
    const compensate = vi.fn();
    const make = (added) => {
      const Price = fieldsIf(added, { currency: z.string().default('EUR') }).extend({
        cents: z.number().transform((euros) => euros * 100),
      });
      const plan = (step) =>
        sequence(
          step.compensatable('hold', { output: Price, run: () => ({ id: 'h', cents: 2 }), compensate }),
          go(step),
        );
      return defineWorkflow({ name: 'flow', input: Price, plan });
    };
    const { run } = await deploy(make, { id: 'i', cents: 1 });
    await run.cancel();
    await run.result();
    expect(compensate.mock.calls[0][0]).toMatchObject({
      input: { cents: 100, currency: 'EUR' },
      output: { cents: 200, currency: 'EUR' },
    });
  });

  test('the history and the logger name a required field once, and the run goes on', async () => {
    const make = (added) => {
      const Taxed = fieldsIf(added, { tax: z.number() });
      const plan = (step) =>
        sequence(
          step.read('quote', { output: Taxed, run: () => ({ id: 'q' }) }),
          go(step),
          step.signal('kept', { payload: Taxed }),
        );
      return defineWorkflow({ name: 'flow', input: Taxed, plan });
    };
    const logger = { debug() {}, info() {}, error() {}, warn: vi.fn() };
    const { rig } = await deploy(make, { id: 'i' }, { logger, before: (first) => first.signal('kept', { id: 'k' }) });
    const run = (await rig.restart([make(true)])).run('r');
    await run.signal('go');
    expect((await run.result()).status).toBe('committed');

    const warnings = (await run.history()).filter(({ type }) => type === 'warning');
    expect(warnings.map(({ step, error }) => [step, error.name, error.message.split(',')[0]])).toEqual([
      ['quote', 'MissingFieldError', 'The output of "quote" was stored without "tax"'],
      [undefined, 'MissingFieldError', 'The input was stored without "tax"'],
      ['kept', 'MissingFieldError', 'The output of "kept" was stored without "tax"'],
    ]);
    expect(logger.warn.mock.calls.map(([{ runId, step, missing }]) => [runId, step, missing])).toEqual([
      ['r', 'quote', ['tax']],
      ['r', undefined, ['tax']],
      ['r', 'kept', ['tax']],
    ]);
  });

  describeWithRedis('that has reached only the workers', () => {
    test('a handler gets the defaults of its own schemas', async () => {
      const server = await startRedis();
      onTestFinished(() => server.close());
      const make = (added) => {
        const Priced = fieldsIf(added, { fee: z.number().default(7) });
        const plan = (step) => {
          const paid = step.signal('paid', { payload: Priced });
          return sequence(
            paid,
            step.read('sum', { site: 'new', needs: { paid }, run: ({ input, needs }) => input.fee + needs.paid.fee }),
          );
        };
        return defineWorkflow({ name: 'flow', input: Priced, plan });
      };
      const rig = await open([], { redis: server.url });
      const worker = await startWorker({ workflows: [make(true)], ...rig.remote });
      onTestFinished(() => worker.close());
      const run = await (await rig.restart([make(false)])).start('flow', { id: 'i' });
      await run.signal('paid', { id: 'p' });
      expect((await run.result()).output).toBe(14);
    });
  });
});
