import { defineWorkflow, pending, Refusal, sequence } from 'amends';
import { simulate, type SimulateOptions } from 'amends/testing';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { fine, flow } from './flow.js';
import { approval, range } from './observable-steps.js';

const now = '2030-01-01T00:00:00Z';
const later = ({ key }: { key: string }) => pending(key, { timeout: '1h' });
const receipt = z.object({ id: z.string() });
const paid = { output: { id: 'r1' } };

describe('a pending pivot', () => {
  const refuse = () => {
    throw new Refusal('The bank has not heard of it.');
  };
  const payment = (resolve?: typeof later) =>
    flow((step) => step.pivot('pay', { output: receipt, run: later, resolve, retry: { attempts: 1 } }));

  test.each<[NonNullable<SimulateOptions['outcomes']>[string], object]>([
    [paid, { status: 'committed', output: { id: 'r1' }, endedAt: new Date(now) }],
    [
      { ...paid, after: '10m' },
      { status: 'committed', endedAt: new Date('2030-01-01T00:10Z') },
    ],
    [{ run: paid }, { status: 'committed' }],
    [{ refused: 'Declined.' }, { status: 'aborted', error: { name: 'Refusal', message: 'Declined.' } }],
    [{ refused: true }, { status: 'aborted' }],
    [{ output: 7 }, { status: 'stuck', reason: expect.stringContaining('its output is bad') as unknown }],
  ])('takes the outcome %j', async (pay, expected) => {
    expect((await simulate(payment(), null, { now, outcomes: { pay } })).result).toMatchObject(expected);
  });

  test('with no outcome times out, and is resolved', async () => {
    const { result } = await simulate(payment(refuse), null, { now });
    expect(result).toMatchObject({ status: 'aborted', endedAt: new Date('2030-01-01T01:00Z') });
    expect((await simulate(payment(), null)).result).toMatchObject({
      status: 'stuck',
      reason: expect.stringContaining('The outcome of "pay" did not come within 1h.') as unknown,
    });
  });

  test('has its callback asked once for a token, however many calls are pending on it', async () => {
    const pay = vi.fn(async (_context: { token: string; key: string }) => Promise.resolve(paid));
    const faults = [{ type: 'lostOutcome', step: 'pay' }] as const;
    const { result } = await simulate(payment(later), 'order', { now, outcomes: { pay }, faults });
    expect(result).toMatchObject({ status: 'committed', endedAt: new Date('2030-01-01T01:00Z') });
    expect(pay.mock.calls).toMatchObject([[{ input: 'order', token: pay.mock.calls[0]?.[0].key }]]);
  });

  test.each([
    'earlyOutcome',
    'duplicateOutcome',
    'retractedOutcome',
    'lateOutcome',
    'lostAnswer',
    'crashAfter',
    'cancel',
  ] as const)('commits through %s', async (type) => {
    const { result } = await simulate(payment(later), null, {
      outcomes: { pay: paid },
      faults: [{ type, step: 'pay' }],
    });
    expect(result).toMatchObject({ status: 'committed', ...paid });
  });

  test.each(['lateOutcome', 'contradictedOutcome'] as const)(
    'is stuck on a success after a refusal: %s',
    async (type) => {
      const { result } = await simulate(payment(refuse), null, {
        outcomes: { pay: paid },
        faults: [{ type, step: 'pay' }],
      });
      expect(result.status === 'stuck' && result.reason).toContain('It took effect after it had been given up');
    },
  );

  test('rejects the simulation if its callback throws, or answers nonsense', async () => {
    await expect(simulate(payment(), null, { outcomes: { pay: refuse } })).rejects.toThrow('has not heard of it');
    await expect(simulate(payment(), null, { outcomes: { pay: () => 'paid' as never } })).rejects.toThrow(
      'Give { output } or { refused: reason } as the outcome of "pay" run. It is "paid".',
    );
  });
});

test.each([
  ['lateOutcome', ['decided', undefined, { id: 'r1' }]],
  ['slowOutcome', [undefined, 'decided', { id: 'r1' }]],
  ['contradictedOutcome', [undefined, 'decided', { id: 'r1' }]],
  ['lostOutcome', ['decided', undefined]],
] as const)('a step is undone, and again if a success follows: %s', async (type, expected) => {
  const seen: unknown[] = [];
  const workflow = flow((step) =>
    step.compensatable('hold', { run: later, compensate: ({ output }) => seen.push(output) }),
  );
  const hold = () => (seen.push('decided'), paid);
  const { result } = await simulate(workflow, null, {
    outcomes: { hold },
    faults: [{ type, step: 'hold', call: 'every' }],
  });
  expect([result.status, seen]).toEqual(['aborted', expected]);
});

test('an early outcome is there when the answer is stored, even after a crash', async () => {
  const workflow = flow((step) => step.compensatable('hold', { run: later, compensate: fine }));
  const faults = [
    { type: 'earlyOutcome', step: 'hold' },
    { type: 'crashAfter', step: 'hold' },
    { type: 'lostOutcome', step: 'hold', call: 2 },
  ] as const;
  const { result, history } = await simulate(workflow, null, { outcomes: { hold: paid }, faults });
  expect(result).toMatchObject({ status: 'committed', ...paid });
  expect(history.filter(({ type }) => type === 'dispatched')).toHaveLength(2);
});

test('a pending commit or undo has an outcome of its own, and is asked again after a refusal', async () => {
  const settle = ({ key }: { key: string }) => pending(`settle ${key}`);
  const workflow = flow((step) =>
    sequence(
      step.prepared('hold', { prepare: later, commit: settle, abort: settle }),
      step.pivot('pay', { run: fine }),
    ),
  );
  const abort = vi.fn(({ attempt }: { attempt: number }) => (attempt < 3 ? { refused: 'Busy.' } : { output: null }));
  const outcomes = { hold: { prepare: paid, commit: { output: null }, abort } };
  expect((await simulate(workflow, null, { outcomes })).result.status).toBe('committed');
  expect((await simulate(workflow, null, { outcomes, refuse: ['pay'] })).result.status).toBe('aborted');
  expect(abort).toHaveBeenCalledTimes(3);
  const { result } = await simulate(workflow, null, { outcomes: { hold: paid } });
  expect(result.status === 'stuck' && result.reason).toContain('The outcome of "hold" did not come within 1d.');
});

test('outcomes are named by item and through a child', async () => {
  const plan = (step: Parameters<typeof approval>[0]) => step.retriable('label', { run: later });
  const shipping = defineWorkflow({ name: 'shipping', input: z.null(), plan });
  const workflow = flow((step) =>
    step.each('all', { over: () => range(3), plan: () => step.child('ship', { workflow: shipping, input: null }) }),
  );
  const outcomes = { 'ship[1]/label': { output: 'own' }, 'ship/label': { output: 'any' } };
  expect((await simulate(workflow, null, { outcomes })).result).toMatchObject({ output: ['any', 'own', 'any'] });
});

test.each<[object, string]>([
  [{ outcomes: { look: paid } }, '"outcomes" names the read "look", which is never pending.'],
  [{ outcomes: { approval: paid } }, 'Give its payload in "signals".'],
  [{ outcomes: { pay: 'paid' } }, 'It is "paid".'],
  [{ outcomes: { pay: {} } }, 'It has neither.'],
  [{ outcomes: { pay: { output: 1, refused: 'No.' } } }, 'It has both.'],
  [{ outcomes: { pay: { refused: 5 } } }, 'and not text'],
  [{ outcomes: { pay: { output: 1, afer: 5 } } }, 'afer'],
  [{ outcomes: { pay: { output: 1, after: 'soon' } } }, '"after" of the outcome of "pay" run'],
  [{ outcomes: { pay: { id: 'r1' } } }, 'Write an output as { output }.'],
  [{ faults: [{ type: 'lateOutcome', step: 'look' }] }, 'which is never pending'],
  [{ faults: [{ type: 'lateOutcome', step: 'pay' }] }, 'but "outcomes" has none for it'],
])('%j is refused', async (options, message) => {
  const workflow = flow((step) =>
    sequence(step.read('look', { run: fine }), approval(step), step.pivot('pay', { run: later })),
  );
  await expect(simulate(workflow, null, options)).rejects.toThrow(message);
});
