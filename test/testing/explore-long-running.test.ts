import { firstOf, optional, sequence } from 'amends';
import { explore, simulate, type SimulateOptions } from 'amends/testing';
import { expect, test } from 'vitest';
import { approval, observableSteps, range } from './observable-steps.js';
import { broken, flow } from './flow.js';

const signals = { approval: 'yes' };

function failureOf(exploration: Promise<unknown>) {
  return exploration.then(
    () => Promise.reject(new Error('The exploration found nothing.')),
    (error: unknown) => error as Error & { replay: SimulateOptions },
  );
}

test('a correct workflow with every kind of step ends whole in every scenario', async () => {
  const { held, hold, lines, ship, pay } = observableSteps();
  const workflow = flow((step) =>
    sequence(
      lines(step, 2),
      approval(step, '1 day'),
      step.choose('how', { pick: () => 'far', options: { near: hold(step, 'van'), far: ship(step) } }),
      step.sleep('cool', { duration: '30 days' }),
      pay(step),
    ),
  );
  const errors = new Set<string | undefined>();
  const { completeUpTo } = await explore(workflow, null, {
    signals,
    budget: 150,
    setup: () => held.clear(),
    check(result) {
      expect(result.status).not.toBe('stuck');
      expect(held.size).toBe(result.status === 'committed' ? 4 : 0);
      if (result.status === 'aborted') errors.add(result.error.step);
    },
  });
  expect(completeUpTo).toBeGreaterThanOrEqual(1);
  expect(errors).toEqual(new Set([undefined, 'reserve[0]', 'reserve[1]', 'approval', 'ship', 'pay']));
});

test('a failure in one item of a child is named, and replays', async () => {
  const { ship } = observableSteps();
  const workflow = flow((step) => step.each('all', { over: () => range(2), plan: () => optional(ship(step)) }));
  const stubs = { 'ship[1]/pack': { compensate: broken } };
  const { message, replay } = await failureOf(explore(workflow, null, { stubs, check: () => true }));
  expect(message).toContain('The compensate handler of "ship[1]/pack" must succeed in the end');
  expect(JSON.stringify(replay)).toMatch(/"ship\[\d\]\/(pack|label)"/);
  expect((await simulate(workflow, null, { ...replay, stubs })).result.status).toBe('stuck');
});

test('a signal with a timeout is also tried not coming', async () => {
  const workflow = flow((step) => firstOf(approval(step, '1h'), step.read('escalate', { run: () => 'late' })));
  const { message, replay } = await failureOf(
    explore(workflow, null, { signals, check: (result) => result.status !== 'committed' || result.output === 'yes' }),
  );
  expect(replay).toEqual({ lose: ['approval'] });
  expect(message).toContain('1. "approval" waits for its signal. The signal does not come in time.');
  expect(message).toContain('adding the same signals,');
});

test('a wait is tried with a cancel, a crash and both', async () => {
  const statuses: string[] = [];
  await explore(flow(approval), null, { signals, check: ({ status }) => statuses.push(status) });
  expect(statuses).toEqual(['committed', 'aborted', 'committed', 'aborted']);
});

test('a cancel during a sleep is told as such', async () => {
  const workflow = flow((step) => step.sleep('trial', { duration: '30 days' }));
  const { message, replay } = await failureOf(explore(workflow, null, { check: ({ status }) => status !== 'aborted' }));
  expect(message).toContain('1. "trial" sleeps. A cancel arrives.');
  expect(replay.faults).toEqual([{ type: 'cancel', step: 'trial' }]);
});

test('a stubbed child is tried refusing', async () => {
  const workflow = flow((step) => observableSteps().ship(step));
  const statuses: string[] = [];
  await explore(workflow, null, { stubs: { ship: () => 'sent' }, check: ({ status }) => statuses.push(status) });
  expect(statuses).toEqual(['committed', 'aborted']);
});
