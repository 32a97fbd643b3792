import { defineWorkflow, optional, parallel, Refusal, sequence } from 'amends';
import { domain, keyLocks } from 'amends/isolation';
import { simulate } from 'amends/testing';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { Catalog } from '../../src/plan/catalog.js';
import { serve } from '../console/rig.js';
import { onBothTransports, open as openEmbedded } from '../support/engines.js';
import { Money, spelled, types } from '../support/money.js';

const Amount = z.instanceof(Money);
const define = (plan, options?) => defineWorkflow({ name: 'flow', input: z.any(), plan, ...options });
const loggerInto = (warnings) => ({ debug() {}, info() {}, error() {}, warn: (...line) => warnings.push(line.at(-1)) });

const fee = defineWorkflow({
  name: 'fee',
  input: Amount,
  types,
  plan: (step) =>
    parallel(
      step.read('same', { run: ({ input }) => input }),
      step.read('double', { run: ({ input }) => input.plus(input) }),
    ),
});

const order = defineWorkflow({
  name: 'order',
  input: z.object({ lines: z.array(Amount) }),
  types,
  plan: (step) => {
    const tip = step.signal('tip', { payload: Amount });
    const fees = step.each('fees', {
      over: ({ input }) => input.lines,
      plan: (line) => step.child('fee', { workflow: fee, needs: { line }, input: ({ needs }) => needs.line }),
    });
    const charge = step.pivot('charge', {
      needs: { tip, fees },
      requires: ({ needs }) => needs.tip instanceof Money,
      run: ({ needs }) => needs.fees.flat().reduce((sum, one) => sum.plus(one), needs.tip),
      ensures: ({ output }) => output instanceof Money,
    });
    return sequence(tip, fees, charge);
  },
});
const lines = [new Money(1), new Money(10)];

onBothTransports(({ open }) => {
  test('an instance reaches callbacks, children, handlers, the result and the history, through a restart', async () => {
    const rig = await open([order]);
    const { id } = await (await rig.client()).start(order, { lines }, { id: 'o' });
    await rig.restart();
    const client = await rig.client();
    await client.start(order, { lines: [new Money(1), new Money(10)] }, { id });
    await expect(client.start(order, { lines: [new Money(2), new Money(10)] }, { id })).rejects.toThrow('is taken');
    await client.run(order, id).signal('tip', new Money(100));

    for (const run of [client.run(order, id), rig.engine.run(id)]) {
      expect(spelled(await run.result())).toMatchObject({ output: 'Money 133', kept: { charge: 'Money 133' } });
      expect(spelled(await run.history())).toContainEqual(
        expect.objectContaining({ step: 'tip', output: 'Money 100' }),
      );
    }
    // A client that is not given the workflow lacks its definition.
    if (rig.remote) expect(await client.run(id).result()).toMatchObject({ output: '133' });
  });

  test('an undo gets the instance, and so does a step that an operator resolves', async () => {
    const compensate = vi.fn();
    const flow = define(
      (step) => {
        const hold = step.compensatable('hold', { run: () => new Money(5), compensate });
        const pay = step.pivot('pay', { retry: { attempts: 1 }, run: () => Promise.reject(new Error('no answer')) });
        return sequence(hold, pay);
      },
      { types },
    );
    const client = await (await open([flow])).client();
    const [paid, refused] = [await client.start(flow, null), await client.start(flow, null)];
    for (const run of [paid, refused]) await expect.poll(() => run.status()).toBe('stuck');
    await paid.resolve('pay', { output: { total: new Money(7) } });
    await refused.resolve('pay', { refused: 'no' });
    expect(spelled(await paid.result())).toMatchObject({ output: { total: 'Money 7' } });
    await refused.result();
    expect(spelled(compensate.mock.calls.map(([{ output }]) => output))).toEqual(['Money 5']);
  });

  test('a Buffer stays one in the input, a need, a payload and the result', async () => {
    const flow = define((step) => {
      const pdf = step.read('pdf', { output: z.instanceof(Buffer), run: ({ input }) => input });
      const seal = step.signal('seal', { payload: z.instanceof(Buffer) });
      const run = ({ needs }) => [needs.pdf.toString('base64'), needs.seal];
      return sequence(pdf, seal, step.pivot('send', { needs: { pdf, seal }, run }));
    });
    const run = await (await (await open([flow])).client()).start(flow, Buffer.from('hi'));
    await run.signal('seal', Buffer.from('ok'));
    expect((await run.result()).output).toStrictEqual(['aGk=', Buffer.from('ok')]);
  });

  test('an output of an unknown class that nothing needs is stored as undefined, with one warning', async () => {
    const warnings = [];
    class Rows extends Array {}
    const flow = define((step) =>
      parallel(
        step.retriable('post', { run: () => new Response('sent') }),
        step.retriable('query', { run: () => Rows.of(1) }),
      ),
    );
    const { engine } = await open([flow], { logger: loggerInto(warnings) });
    for (const run of [await engine.start(flow, 1), await engine.start(flow, 2)]) {
      expect(await run.result()).toMatchObject({ status: 'committed', output: [undefined, undefined] });
    }
    expect(warnings.filter((line) => line.includes('stored as undefined')).sort()).toEqual([
      expect.stringContaining('"post" of workflow "flow" is an instance of Response'),
      expect.stringContaining('"query" of workflow "flow" is an instance of Rows'),
    ]);
  });
});

describe('an output of an unknown class is still refused', () => {
  const post = (step, options?) => step.read('post', { run: () => new Response(), ...options });
  const neededAs = (wrap) => (step) => {
    const sent = wrap(step);
    return sequence(sent, step.read('next', { needs: { sent }, run() {} }));
  };
  const child = defineWorkflow({ name: 'child', input: z.any(), plan: (step) => post(step) });

  test.for([
    ['if it has a schema', (step) => post(step, { output: z.any() })],
    ['if "ensures" is to read it', (step) => post(step, { ensures: ({ output }) => output.ok })],
    ['if it is inside the output', (step) => post(step, { run: () => ({ response: new Response() }) })],
    ['if a step needs it', neededAs(post)],
    ['if a step needs a combinator around it', neededAs((step) => sequence(parallel(post(step))))],
    [
      'if a step needs an each around it',
      neededAs((step) => step.each('all', { over: () => [1], plan: () => post(step) })),
    ],
    ["if the parent's step needs it", neededAs((step) => step.child('child', { workflow: child, input: 1 }))],
  ])('%s', async ([, plan]) => {
    const { result } = await simulate(define(plan), null);
    expect(result.error.message).toContain('is an instance of Response');
  });

  test("but not for a need on its each's item, or on a sequence that goes on after it", async () => {
    const each = (step) => step.each('all', { over: () => [1], plan: (item) => post(step, { needs: { item } }) });
    const earlier = neededAs((step) => sequence(post(step), step.read('last', { run: () => 1 })));
    const { engine } = await openEmbedded([define(each), define(earlier, { version: 2 })], { logger: loggerInto([]) });
    for (const flow of [define(each), 'flow'])
      expect((await (await engine.start(flow, 1)).result()).status).toBe('committed');
  });
});

test('the test kit gives and takes instances', async () => {
  const { result, history } = await simulate(order, { lines }, { signals: { tip: new Money(100) } });
  expect(spelled(result)).toMatchObject({ output: 'Money 133' });
  expect(spelled(history)).toContainEqual(expect.objectContaining({ step: 'charge', output: 'Money 133' }));
});

test('the HTTP API gives and takes plain forms', async () => {
  const { post, get, reaches } = await serve([order]);
  const start = (input) => post('/api/runs', { workflow: 'order', id: 'o', input });
  expect((await start({ lines: ['one'] })).body).toMatchObject({
    status: 422,
    detail: expect.stringContaining('"decode"'),
  });
  expect((await start({ lines: ['1', '10'] })).status).toBe(201);
  await post('/api/runs/o/signal', { name: 'tip', payload: '100' });
  await reaches('o', 'committed');
  expect((await get('/api/runs/o')).body).toMatchObject({ input: { lines: ['1', '10'] }, result: { output: '133' } });
});

test('a parent has the types of its children, and "touches" gets instances', async () => {
  const touches = vi.fn(({ input }) => [String(input.plus(input))]);
  const flow = define(
    (step) =>
      sequence(
        step.read('look', { site: 'bank', touches, run() {} }),
        step.child('fee', { workflow: fee, input: ({ input }) => input }),
      ),
    { isolate: domain('money', { sites: ['bank'], policy: keyLocks() }) },
  );
  const run = await (await openEmbedded([flow])).engine.start(flow, new Money(2));
  expect(spelled((await run.result()).output)).toEqual(['Money 2', 'Money 4']);
  expect(touches).toHaveReturnedWith(['4']);
});

test('types are no part of the fingerprint, and without them a stored instance is its plain form', async () => {
  const plan = (step) =>
    sequence(step.signal('go', { payload: z.any() }), step.read('echo', { run: ({ input }) => input }));
  const [typed, untyped] = [define(plan, { types }), define(plan)];
  expect(new Catalog([typed]).all()[0].fingerprint).toBe(new Catalog([untyped]).all()[0].fingerprint);
  const rig = await openEmbedded([typed]);
  const { id } = await rig.engine.start(typed, new Money(5));
  const run = (await rig.restart([untyped])).run(id);
  await run.signal('go');
  expect((await run.result()).output).toBe('5');
});

test.for([
  ['a subclass', types.Money, new (class Debt extends Money {})(1), 'price is an instance of Debt'],
  ['an encode that throws', { encode: () => JSON.parse('{') }, new Money(1), '"encode" of the type "Money" threw'],
  ['an async encode', { encode: async () => '1' }, new Money(1), 'is a promise'],
  ['an encode that changes nothing', { encode: (money) => money }, new Money(1), 'closes a cycle'],
  ['an encode with no end', { encode: () => new Money(1) }, new Money(1), 'nested too deeply'],
  ['a decode that throws', { encode: () => 'one' }, new Money(1), '"decode" of the type "Money" threw'],
  ['a decode that forgets its class', { decode: (text) => text }, new Money(1), 'must return an instance'],
])('%s is refused before anything is stored', async ([, type, price, message]) => {
  const flow = define((step) => step.read('a', { run() {} }), { types: { Money: { ...types.Money, ...type } } });
  const { engine } = await openEmbedded([flow]);
  await expect(engine.start(flow, { price })).rejects.toMatchObject({
    name: 'InvalidInputError',
    message: expect.stringContaining(message),
  });
  expect(await engine.list()).toEqual([]);
});

test('a decode that a deploy has broken fails the code that reads the value, and not the engine', async () => {
  const flowWith = (decode) =>
    define(
      (step) => {
        const go = step.signal('go', { payload: z.any() });
        const price = step.read('price', { run: () => new Money(1) });
        const retry = { attempts: 1 };
        const reading = {
          requires: { needs: { price }, requires: ({ needs }) => needs.price !== 0 },
          ensures: { ensures: ({ input }) => input !== 0 },
          handler: { needs: { price } },
        };
        const readers = Object.entries(reading).map(([name, options]) =>
          step.read(name, { retry, run() {}, ...options }),
        );
        return sequence(
          price,
          go,
          ...readers.map((reader) => optional(reader)),
          step.read('end', { run: () => Promise.reject(new Refusal('end')) }),
        );
      },
      { types: { Money: { ...types.Money, decode } } },
    );
  const rig = await openEmbedded([flowWith(types.Money.decode)]);
  const first = await rig.engine.start('flow', new Money(1));
  await expect.poll(() => first.status()).toBe('waiting');
  const run = (await rig.restart([flowWith(() => JSON.parse('{'))])).run(first.id);
  await run.signal('go');
  expect((await run.result()).error.message).toBe('end');
  const history = await (await rig.restart()).run(first.id).history();
  const failures = history.filter(({ type, error }) => type === 'failed' && JSON.stringify(error).includes('decode'));
  expect(failures.map(({ step }) => step)).toEqual(['requires', 'ensures', 'handler']);
});

test.for([
  [[Money], '"types" of workflow "flow" must be an object'],
  [{ Money }, 'The options of the type "Money" of workflow "flow" must be an object'],
  [
    { Money: { ...types.Money, decode: undefined } },
    '"decode" of the type "Money" of workflow "flow" must be a function',
  ],
  [{ Money: { ...types.Money, class: () => 1 } }, '"class" of the type "Money" of workflow "flow" must be a class'],
  [{ Money: { ...types.Money, class: Object } }, 'other than Object and Array'],
  [{ Money: { ...types.Money, class: class Other {} } }, 'The type "Money" is one class in workflow "fee"'],
])('bad types are a mistake in the definition (%#)', ([given, message]) => {
  const plan = (step) => step.child('fee', { workflow: fee, input: new Money(1) });
  expect(() => define(plan, { types: given })).toThrow(message);
});
