import { defineWorkflow, optional, parallel, sequence } from 'amends';
import { simulate, type SimulateOptions } from 'amends/testing';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { approval, observableSteps, range } from './observable-steps.js';
import { broken, fine, flow } from './flow.js';

const now = '2030-01-01T00:00:00Z';

describe('a sleep', () => {
  const { hold, held } = observableSteps();
  const workflow = flow((step) => sequence(hold(step, 'seat'), step.sleep('trial', { duration: '365 days' })));

  test.each<SimulateOptions>([{}, { faults: [{ type: 'crashAfter', step: 'trial' }] }])(
    'of a year passes at once, with %j',
    async (options) => {
      const { result } = await simulate(workflow, null, { now, ...options });
      expect(result).toMatchObject({ status: 'committed', endedAt: new Date('2031-01-01') });
    },
  );

  test('is cut short by a cancel', async () => {
    held.clear();
    const { result } = await simulate(workflow, null, { now, faults: [{ type: 'cancel', step: 'trial' }] });
    expect(result).toMatchObject({ status: 'aborted', error: { name: 'CancelledError' }, endedAt: new Date(now) });
    expect(held.size).toBe(0);
  });
});

describe('a signal', () => {
  const signals = { approval: 'yes' };

  test('is sent straight after the start', async () => {
    const workflow = flow((step) => sequence(step.sleep('nap', { duration: '1h' }), approval(step)));
    const { result, history } = await simulate(workflow, null, { now, signals });
    expect(result).toMatchObject({ status: 'committed', output: 'yes' });
    expect(history.filter(({ type }) => type === 'signalled')).toMatchObject([{ at: new Date(now) }]);
  });

  test.each<SimulateOptions>([{}, { signals, lose: ['approval'] }])('times out with %j', async (options) => {
    const workflow = flow((step) => approval(step, '3 days'));
    const { result } = await simulate(workflow, null, { now, ...options });
    expect(result).toMatchObject({ error: { name: 'TimeoutError' }, endedAt: new Date('2030-01-04') });
  });

  test('that never comes leaves the run stuck, in a child too', async () => {
    const asking = defineWorkflow({ name: 'asking', input: z.unknown(), plan: (step) => approval(step) });
    const parent = flow((step) => step.child('ask', { workflow: asking, input: null }));
    const why = 'It has no timeout, and its signal never comes.';
    expect((await simulate(asking, null)).result).toMatchObject({ status: 'stuck', reason: `"approval": ${why}` });
    expect((await simulate(parent, null)).result).toMatchObject({ status: 'stuck', reason: `"ask/approval": ${why}` });
    expect((await simulate(parent, null, { signals: { 'ask/approval': 'ok' } })).result).toMatchObject({
      output: 'ok',
    });
  });

  test('comes once for each item, through a crash', async () => {
    const workflow = flow((step) => step.each('all', { over: () => range(3), plan: () => approval(step, '1h') }));
    const faults = [{ type: 'crashAfter', step: 'approval[1]' }] as const;
    const { result, history } = await simulate(workflow, null, { signals, faults });
    expect(result).toMatchObject({ status: 'committed', output: ['yes', 'yes', 'yes'] });
    expect(history.filter(({ type }) => type === 'signalled')).toHaveLength(3);
  });

  test('is checked by its schema', async () => {
    await expect(simulate(flow(approval), null, { signals: { approval: 7 } })).rejects.toThrow(
      'The payload of signal "approval"',
    );
  });
});

describe('a step in an each', () => {
  const workflow = flow((step) =>
    step.each('lines', { over: () => range(3), plan: () => optional(step.read('price', { run: () => 1 })) }),
  );

  test.each<[SimulateOptions, unknown[]]>([
    [{ refuse: ['price'] }, [undefined, undefined, undefined]],
    [{ refuse: ['price[1]'] }, [1, undefined, 1]],
    [{ lose: ['price[2]'] }, [1, 1, undefined]],
    [{ stubs: { 'price[0]': () => 9, price: () => 5 } }, [9, 5, 5]],
    [{ faults: [{ type: 'lostCall', step: 'price' }], stubs: { price: ({ attempt }) => attempt } }, [2, 2, 2]],
  ])('is named for every item or for one: %j', async (options, output) => {
    expect((await simulate(workflow, null, options)).result).toMatchObject({ status: 'committed', output });
  });

  test('takes an index for each level, the outermost first', async () => {
    const cell = (step: Parameters<typeof approval>[0]) => optional(step.read('a.b', { run: () => 1 }));
    const nested = flow((step) =>
      step.each('rows', {
        over: () => range(2),
        plan: () => step.each('cells', { over: () => range(2), plan: () => cell(step) }),
      }),
    );
    const { result } = await simulate(nested, null, { refuse: ['a.b[0]', 'a.b[1][0]'] });
    expect(result.status === 'committed' && JSON.stringify(result.output)).toBe('[[null,null],[null,1]]');
  });

  test('is not taken for a hopeless loop in a long list', async () => {
    const { lines, held } = observableSteps();
    const long = flow((step) => lines(step, 1200));
    expect((await simulate(long, null)).result.status).toBe('committed');
    expect(held.size).toBe(1200);
  });
});

describe('a child', () => {
  test('has steps that are named apart from those of another run of its workflow', async () => {
    const { ship, held } = observableSteps();
    const workflow = flow((step) => parallel(optional(ship(step, 'north')), ship(step, 'south')));
    const pack = vi.fn(({ input }: { input: unknown }) => input);
    const { result } = await simulate(workflow, null, { refuse: ['north/label'], stubs: { 'north/pack': pack } });
    expect(result.status === 'committed' && Object.keys(result.kept)).toEqual(['south']);
    expect(pack.mock.results).toEqual([{ type: 'return', value: 'parcel' }]);
    expect([...held.values()]).toEqual(['pack', 'label']);
  });

  test('can be refused or stubbed whole, in one item', async () => {
    const { ship, held } = observableSteps();
    const workflow = flow((step) => step.each('all', { over: () => range(3), plan: () => optional(ship(step)) }));
    const stubs = { 'ship[1]': () => 'sent', 'ship[2]/label': () => 'labelled' };
    const { result } = await simulate(workflow, null, { refuse: ['ship[0]'], stubs });
    expect(result).toMatchObject({ status: 'committed', output: [undefined, 'sent', 'labelled'] });
    expect([...held.values()]).toEqual(['pack']);
  });

  test('that is stubbed outlives a crash, and is undone by its stub', async () => {
    const { ship, hold, pay } = observableSteps();
    const workflow = flow((step) => sequence(parallel(ship(step), hold(step, 'seat')), pay(step)));
    const compensate = vi.fn(({ output }: { output?: unknown }) => output);
    const { result } = await simulate(workflow, null, {
      refuse: ['pay'],
      stubs: { ship: { run: () => 'sent', compensate } },
      faults: [{ type: 'crashBefore', step: 'seat' }],
    });
    expect(result).toMatchObject({ status: 'aborted', error: { step: 'pay' } });
    expect(compensate.mock.results).toEqual([{ type: 'return', value: 'sent' }]);
  });

  test('has a run id of its own in each simulation', async () => {
    const workflow = flow((step) => observableSteps().ship(step));
    const ids = new Set<string>();
    const stubs = { 'ship/pack': ({ runId }: { runId: string }) => void ids.add(runId) };
    await simulate(workflow, null, { stubs });
    await simulate(workflow, null, { stubs });
    expect(ids.size).toBe(2);
  });

  test('whose undo never succeeds leaves its parent stuck', async () => {
    const { ship, pay } = observableSteps();
    const workflow = flow((step) => sequence(ship(step), pay(step)));
    const stubs = { 'ship/label': { compensate: broken } };
    const { result } = await simulate(workflow, null, { refuse: ['pay'], stubs });
    expect(result.status === 'stuck' && result.reason).toMatch(/^"ship": Its child run .* is stuck on "label"/);
  });
});

test.each<[SimulateOptions, string]>([
  [{ refuse: ['nap'] }, 'names the sleep "nap", which cannot refuse.'],
  [{ refuse: ['approval'] }, 'leave it out of "signals"'],
  [{ refuse: ['notify'] }, 'whose workflow cannot fail'],
  [{ refuse: ['reserve[0][0]'] }, 'Its steps are "reserve", "approval", "nap", "ship", "ship/pack"'],
  [{ refuse: ['reserve[0]'], lose: ['reserve'] }, 'is in both'],
  [{ lose: ['nap'] }, 'no answer to lose'],
  [{ lose: ['ship'] }, 'Name one of its steps, as "ship/step".'],
  [{ faults: [{ type: 'duplicate', step: 'nap' }] }, 'its only faults are cancel and crashAfter'],
  [{ stubs: { approval: fine } }, 'Give its payload in "signals".'],
  [{ stubs: { ship: { compensate: fine } } }, 'so it needs "run"'],
  [{ signals: { nap: 1 } }, 'which is a sleep step'],
])('%j is refused', async (options, message) => {
  const { hold, ship } = observableSteps();
  const mail = defineWorkflow({ name: 'mail', input: z.null(), plan: (step) => step.retriable('send', { run: fine }) });
  const workflow = flow((step) =>
    sequence(
      step.each('lines', { over: () => range(1), plan: () => sequence(hold(step, 'reserve'), approval(step)) }),
      step.sleep('nap', { duration: 1 }),
      ship(step),
      step.child('notify', { workflow: mail, input: null }),
    ),
  );
  await expect(simulate(workflow, null, options)).rejects.toThrow(message);
});
