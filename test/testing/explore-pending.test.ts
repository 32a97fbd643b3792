import { optional, pending, sequence } from 'amends';
import { explore, exploreTogether, simulate, type SimulateOptions } from 'amends/testing';
import { describe, expect, test } from 'vitest';
import { card } from './card.js';
import { fine, flow } from './flow.js';
import { cart, counting } from './looping.js';
import { approval, observableSteps } from './observable-steps.js';

type Failure = Error & { replay: SimulateOptions };

const failureOf = (exploring: Promise<unknown>) =>
  exploring.then(
    () => expect.unreachable('It found nothing.'),
    (error: unknown) => error as Failure,
  );

describe('a webhook', () => {
  test('that comes after the undo reveals a second refund, which replays', async () => {
    const { refundable, outcomes, setup, check, taken } = card('refunds each time');
    const { message, replay } = await failureOf(explore(refundable, null, { outcomes, setup, check }));
    expect(message.replace(/pending on "[^"]+"/g, 'pending').split('\n')).toMatchInlineSnapshot(`
      [
        "Workflow "refundable" goes wrong with 1 fault:",
        "  1. "charge" run is pending. It times out. (2 times)",
        "  2. "charge" compensate succeeds.",
        "  3. The outcome of "charge" run comes late: a success, with 'paid'.",
        "  4. "charge" compensate succeeds.",
        "  The run aborts with TimeoutError: The outcome of "charge" did not come within 1h.",
        "The check failed: expected -30 to be +0 // Object.is equality",
        "Replay it, adding the same outcomes, with simulate(workflow, input, {"faults":[{"type":"lateOutcome","step":"charge","call":"every"}]})",
      ]
    `);
    setup();
    await simulate(refundable, null, { ...replay, outcomes });
    expect(taken()).toBe(-30);
  });

  test('that is slow reveals a resolve which refuses a charge that is still open', async () => {
    const { final, outcomes, setup, check } = card('resolve does not cancel');
    const { replay } = await failureOf(explore(final, null, { outcomes, setup, check }));
    expect(replay).toEqual({ faults: [{ type: 'slowOutcome', step: 'charge', call: 'every' }] });
  });

  test('comes for each token, so a retry that makes a new charge is found', async () => {
    const { refundable, outcomes, setup, check } = card('new charge for each attempt');
    const { message } = await failureOf(explore(refundable, null, { outcomes, setup, check }));
    expect(message).toContain('with 1 fault:');
  });

  test.each(['refundable', 'final'] as const)('does a correct %s charge no harm, in any scenario', async (kind) => {
    const { [kind]: workflow, outcomes, setup, check } = card();
    const found = await explore(workflow, null, { outcomes, setup, check, budget: 80 });
    expect(found.completeUpTo).toBeGreaterThanOrEqual(1);
  });

  test('is tried in every way for a pending undo, which is never denied for ever', async () => {
    const compensate = ({ key }: { key: string }) => pending(`refund ${key}`);
    const workflow = flow((step) =>
      sequence(step.compensatable('hold', { run: fine, compensate }), approval(step, '1m')),
    );
    const check = ({ status }: { status: string }) => status === 'aborted';
    await explore(workflow, null, { check, outcomes: { hold: { compensate: () => ({ output: null }) } }, budget: 60 });
    await expect(explore(workflow, null, { check })).rejects.toThrow(
      'It is pending, and "outcomes" has nothing for it.',
    );
  });

  test('is tried in each way among several runs', async () => {
    const runs = (bug?: Parameters<typeof card>[0]) => {
      const { final, outcomes, setup, taken } = card(bug);
      const run = { workflow: final, input: null, outcomes };
      return exploreTogether([run, run], {
        setup,
        check: (results) => taken() === 30 * results.filter(({ status }) => status === 'committed').length,
        budget: 80,
      });
    };
    expect((await runs()).completeUpTo).toBeGreaterThanOrEqual(1);
    await expect(runs('resolve does not cancel')).rejects.toThrow(
      /final \d: The outcome of "charge" run is decided only now/,
    );
  });
});

test('a notice is refused and lost, and the run commits all the same', async () => {
  const workflow = flow((step) => step.notify('remind', { run: () => 'sent' }));
  const seen = new Set<unknown>();
  await explore(workflow, null, {
    check: (result) =>
      seen.add(result.status === 'committed' ? result.output : result.status === 'aborted' && result.error.name),
  });
  expect(seen).toEqual(new Set(['sent', undefined, 'CancelledError']));
});

describe('a loop', () => {
  test('has faults in its first two rounds only', async () => {
    const { hold } = observableSteps();
    const workflow = flow((step) => counting(step, 4, optional(hold(step, 'seat'))));
    const missing = new Set<string>();
    const seats = ['seat[0]', 'seat[1]', 'seat[2]', 'seat[3]'];
    await explore(workflow, null, {
      budget: 60,
      check(result) {
        for (const seat of seats) if (result.status === 'committed' && !(seat in result.kept)) missing.add(seat);
      },
    });
    expect([...missing]).toEqual(['seat[0]', 'seat[1]']);
  });

  test('over a list of signals sees each once, through any crash', async () => {
    const signals = [{ name: 'add', payload: 'a' }, { name: 'add', payload: 'b', after: '1m' }, { name: 'checkout' }];
    const { sampled } = await explore(cart, null, {
      signals,
      check: (result) =>
        expect(result).toMatchObject(
          result.status === 'aborted' ? { error: { name: 'CancelledError' } } : { output: { items: ['a', 'b'] } },
        ),
    });
    expect(sampled).toBe(false);
  });

  test('that a fault makes endless fails its scenario, which replays', async () => {
    const workflow = flow((step) => {
      const job = step.notify('start', { run: () => 'job' });
      const poll = step.read('poll', { needs: { job }, run: ({ needs }) => needs.job !== undefined });
      return sequence(job, step.loop('wait', { from: () => false, until: (isDone) => isDone, plan: () => poll }));
    });
    const { message, replay } = await failureOf(explore(workflow, null, { check: fine, maxRounds: 10 }));
    expect(message).toContain('The loop "wait" is not over after 10 rounds.');
    expect(replay).toEqual({ maxRounds: 10, refuse: ['start'] });
    await expect(simulate(workflow, null, replay)).rejects.toMatchObject({ name: 'EndlessLoopError' });
  });

  test('runs beside others, and fails them if it never ends', async () => {
    const signals = [{ name: 'add', payload: 'a' }, { name: 'checkout' }];
    const shopping = { workflow: cart, input: null, signals };
    await exploreTogether([shopping, { workflow: flow((step) => counting(step, 250)), input: null }], {
      check: (results) => expect(results).toMatchObject([{ output: { items: ['a'] } }, { output: 250 }]),
    });
    const endless = { workflow: flow((step) => counting(step, -1)), input: null };
    await expect(exploreTogether([shopping, endless], { check: fine, maxRounds: 5 })).rejects.toThrow('after 5 rounds');
  });
});
