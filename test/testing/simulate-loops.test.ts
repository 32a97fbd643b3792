import { optional, sequence } from 'amends';
import { simulate, type SimulateOptions } from 'amends/testing';
import { describe, expect, test, vi } from 'vitest';
import { broken, childFlow, fine, flow } from './flow.js';
import { cart, counting } from './looping.js';
import { approval, observableSteps, range } from './observable-steps.js';

const now = '2030-01-01T00:00:00Z';

describe('a loop', () => {
  test('has steps that are named by round', async () => {
    const { hold, held } = observableSteps();
    const workflow = flow((step) => counting(step, 5, hold(step, 'page')));
    const run = vi.fn(fine);
    const { result } = await simulate(workflow, null, { refuse: ['page[3]'], stubs: { 'page[1]': run } });
    expect(result).toMatchObject({ status: 'aborted', error: { step: 'page[3]' } });
    expect([held.size, run.mock.calls.length]).toEqual([0, 1]);
  });

  test('goes on when its old rounds are forgotten, through a crash', async () => {
    const workflow = flow((step) =>
      counting(step, 320, step.sleep('day', { duration: '1d' }), step.retriable('bill', { run: fine })),
    );
    const { result, history } = await simulate(workflow, null, { faults: [{ type: 'crashAfter', step: 'bill[310]' }] });
    expect(result).toMatchObject({ status: 'committed', output: 320 });
    expect(history.filter(({ type, step }) => type === 'dispatched' && step === 'bill[310]')).toHaveLength(2);
  });

  test('may forget a round in the decision that made it', async () => {
    const workflow = flow((step) => counting(step, 1500, step.sleep('none', { duration: 0 })));
    expect((await simulate(workflow, null, { maxRounds: 1500 })).result).toMatchObject({ output: 1500 });
  });

  test('that never ends is an error, with tasks or without', async () => {
    await expect(
      simulate(
        flow((step) => counting(step, -1)),
        null,
      ),
    ).rejects.toMatchObject({
      name: 'EndlessLoopError',
      message: expect.stringContaining('The loop "count" is not over after 1,000 rounds.') as unknown,
    });
    const run = vi.fn(fine);
    const polling = childFlow((step) => counting(step, -1, step.read('poll', { run })));
    const parent = flow((step) => step.child('track', { workflow: polling, input: null }));
    await expect(simulate(parent, null, { maxRounds: 5 })).rejects.toThrow('"track/count" is not over after 5 rounds');
    expect(run).toHaveBeenCalledTimes(5);
  });
});

describe('a list of signals', () => {
  const add = (payload: string, after?: string) => ({ name: 'add', payload, after });
  const signals = [add('a'), add('b'), add('c', '2h'), { name: 'checkout' }, add('too late')];

  test.each<SimulateOptions>([{}, { faults: [{ type: 'crashAfter', step: 'add[0]' }] }])(
    'is sent in order and on time, with %j',
    async (options) => {
      const { result } = await simulate(cart, null, { now, signals, ...options });
      expect(result).toMatchObject({ output: { items: ['a', 'b', 'c'] }, endedAt: new Date('2030-01-01T02:00Z') });
    },
  );

  test('reaches each child that it names', async () => {
    const workflow = flow((step) =>
      step.each('all', { over: () => range(2), plan: () => step.child('shop', { workflow: cart, input: null }) }),
    );
    const list = [{ name: 'shop/add', payload: 'a' }, { name: 'shop[1]/add', payload: 'b' }, { name: 'shop/checkout' }];
    const { result } = await simulate(workflow, null, { signals: list });
    expect(result).toMatchObject({ output: [{ items: ['a'] }, { items: ['a', 'b'] }] });
  });

  test('leaves the run stuck if it stops short, or its end is lost', async () => {
    const { result } = await simulate(cart, null, { signals, lose: ['checkout'] });
    expect(result).toMatchObject({ reason: '"add[4]": It has no timeout, and its signal never comes.' });
  });
});

test('a signal is given to one round', async () => {
  const { result } = await simulate(cart, null, {
    signals: { 'add[0]': 'a', 'add[1]': 'b', 'checkout[2]': undefined },
  });
  expect(result).toMatchObject({ output: { items: ['a', 'b'] } });
});

test.each<[SimulateOptions, unknown[]]>([
  [{ signals: { 'approval[2]': 'own' } }, [undefined, undefined, 'own']],
  [{ signals: { approval: 'any', 'approval[1]': 'own' } }, ['any', 'own', 'any']],
  [{ signals: { approval: 'any' }, lose: ['approval[0]'] }, [undefined, 'any', 'any']],
  [{ signals: [{ name: 'approval[1]', payload: 'own' }] }, [undefined, 'own', undefined]],
])('a signal is given to one item, or lost to one: %j', async (options, output) => {
  const workflow = flow((step) =>
    step.each('all', { over: () => range(3), plan: () => optional(approval(step, '1h')) }),
  );
  expect((await simulate(workflow, null, options)).result).toMatchObject({ output });
});

test.each<SimulateOptions>([{ refuse: ['remind'] }, { lose: ['remind'] }, { stubs: { remind: broken } }])(
  'a run goes on without a notice: %j',
  async (options) => {
    const { result } = await simulate(
      flow((step) => step.notify('remind', { run: () => 'sent' })),
      null,
      options,
    );
    expect(result).toMatchObject({ status: 'committed', output: undefined });
  },
);

test.each<[object, string]>([
  [{ refuse: ['next'] }, 'names the compute "next", which cannot refuse.'],
  [{ lose: ['next[1]'] }, 'no answer to lose'],
  [{ stubs: { next: fine } }, 'Stub the steps that it needs.'],
  [{ faults: [{ type: 'cancel', step: 'next' }] }, 'which takes no time'],
  [{ signals: ['approval'] }, 'holds { name, payload, after? }, but has "approval"'],
  [{ signals: [{ name: 'approval', at: 1 }] }, '"at"'],
  [
    {
      signals: [
        { name: 'approval', after: 2 },
        { name: 'approval', after: 1 },
      ],
    },
    'counts from the start',
  ],
  [{ maxRounds: Infinity }, '"maxRounds" must be a whole number from 1'],
])('%j is refused', async (options, message) => {
  const workflow = flow((step) => sequence(approval(step), counting(step, 1)));
  await expect(simulate(workflow, null, options)).rejects.toThrow(message);
});
