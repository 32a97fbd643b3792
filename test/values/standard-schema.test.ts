import { toStandardJsonSchema } from '@valibot/to-json-schema';
import { defineWorkflow, sequence } from 'amends';
import { domain, keyLocks } from 'amends/isolation';
import { type } from 'arktype';
import * as v from 'valibot';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod3';
import { serve } from '../console/rig.js';
import { open } from '../support/engines.js';

/** In each library: `{ lines: [{ count }] }`, whose count is text that becomes a number, and is passed to `check`. */
const orders = {
  'zod 4': (check) => z.object({ lines: z.array(z.object({ count: z.string().transform(Number).refine(check) })) }),
  'zod mini': (check) => {
    const count = mini.pipe(mini.string(), mini.transform(Number)).check(mini.refine(check));
    return mini.object({ lines: mini.array(mini.object({ count })) });
  },
  'zod 3': (check) => z3.object({ lines: z3.array(z3.object({ count: z3.string().transform(Number).refine(check) })) }),
  valibot: (check) => {
    const count = v.pipeAsync(v.string(), v.transform(Number), v.checkAsync(check));
    return v.objectAsync({ lines: v.arrayAsync(v.objectAsync({ count })) });
  },
  arktype: (check) =>
    type({
      lines: type({
        count: type('string')
          .pipe((text) => Number(text))
          .narrow(check),
      }).array(),
    }),
};

describe.each(Object.entries(orders))('a schema of %s', (library, orderWith) => {
  const good = { lines: [{ count: '2' }] };
  const bad = { lines: [{ count: '2' }, { count: 2 }] };

  test('checks and transforms an input, a payload and an output, and names a bad field', async () => {
    const Order = orderWith(() => true);
    const flow = defineWorkflow({
      name: 'flow',
      input: Order,
      plan: (step) => {
        const extra = step.signal('extra', { payload: Order });
        const quote = step.read('quote', { output: Order, run: ({ runId }) => (runId === 'bad' ? bad : good) });
        const run = ({ input, needs }) => [input, needs.extra, needs.quote];
        return sequence(extra, quote, step.read('all', { needs: { extra, quote }, run }));
      },
    });
    const { engine } = await open([flow]);
    const named = 'fails its schema: lines.1.count: ';
    await expect(engine.start(flow, bad)).rejects.toThrow(named);
    const runs = [await engine.start(flow, good), await engine.start(flow, good, { id: 'bad' })];
    await expect(runs[0].signal('extra', bad)).rejects.toThrow(named);
    for (const run of runs) await run.signal('extra', good);
    expect((await runs[0].result()).output).toEqual(Array(3).fill({ lines: [{ count: 2 }] }));
    expect((await runs[1].result()).error.message).toContain(named);
  });

  test('runs a refinement once, awaits it, and tells what it throws', async () => {
    const isEven = (count) => count % 2 === 0 || (count === 1 ? false : JSON.parse('{'));
    // arktype has no asynchronous checks.
    const check = vi.fn(library === 'arktype' ? isEven : async (count) => isEven(count));
    const flow = defineWorkflow({
      name: 'flow',
      input: orderWith(check),
      plan: (step) => step.read('a', { run() {} }),
    });
    const { engine } = await open([flow]);
    await engine.start(flow, good);
    // arktype also tries it on a value of its own, when it describes itself.
    expect(check.mock.calls.filter(([count]) => count === 2)).toHaveLength(1);
    await expect(engine.start(flow, { lines: [{ count: '1' }] })).rejects.toThrow('lines.0.count');
    await expect(engine.start(flow, { lines: [{ count: '3' }] })).rejects.toThrow(/fails its schema: .*JSON/);
  });
});

test("the keys that a child touches are worked out through its library's schema", async () => {
  const touches = vi.fn(({ input }) => [input]);
  const isolate = domain('money', { sites: ['bank'], policy: keyLocks() });
  const child = defineWorkflow({
    name: 'child',
    input: v.pipe(v.string(), v.toUpperCase()),
    isolate,
    plan: (step) => step.read('look', { site: 'bank', touches, run() {} }),
  });
  const plan = (step) => step.child('child', { workflow: child, input: ({ input }) => input });
  const parent = defineWorkflow({ name: 'parent', input: type('string'), plan });
  const run = await (await open([parent])).engine.start(parent, 'ann');
  expect((await run.result()).status).toBe('committed');
  expect(touches.mock.results.map(({ value }) => value)).toEqual([['ANN'], ['ANN']]);
});

test('the console describes what can describe itself, without the defaults of a workflow that hides', async () => {
  const inputs = {
    ark: type({ default: 'string = "EUR"', at: 'Date' }),
    hiding: type({ default: 'string = "EUR"' }),
    old: z3.object({}),
    valibot: toStandardJsonSchema(v.object({ default: v.optional(v.string(), 'EUR'), at: v.date() })),
  };
  const plan = (step) => step.read('a', { run() {} });
  const { get } = await serve(
    Object.entries(inputs).map(([name, input]) =>
      defineWorkflow({ name, input, hide: name === 'hiding' ? ['a'] : [], plan }),
    ),
  );
  const described = (await get('/api/workflows')).body.workflows.map(({ input }) => input.properties?.default);
  const currency = { type: 'string', default: 'EUR' };
  expect(described).toEqual([currency, { type: 'string' }, undefined, currency]);
});
