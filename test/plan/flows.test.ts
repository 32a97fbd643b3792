import { optional, parallel, race, sequence } from 'amends';
import { domain, keyLocks } from 'amends/isolation';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { script } from '../support/script.js';

const loop = (step, plan, options) => step.loop('loop', { from: () => 0, until: () => true, plan, ...options });

test.for([
  ['a pivot in a round', (step) => loop(step, () => step.pivot('bill')), 'Wrap "bill" in optional()'],
  [
    'a round that can fail before its retriable step',
    (step) => loop(step, () => sequence(step.read('look'), step.retriable('ship'))),
    '"look" can fail in the next round',
  ],
  [
    'a loop that can fail after a pivot',
    (step) =>
      sequence(
        step.pivot('charge'),
        loop(step, () => step.read('look')),
      ),
    '"look" runs after it',
  ],
  [
    'a race after a pivot',
    (step) => sequence(step.pivot('charge'), race(step.sleep('a', { duration: 1 }))),
    'optional(race(…))',
  ],
  [
    'an irreversible loop in a race',
    (step) => race(loop(step, () => step.retriable('ship'))),
    'the race around it must undo it',
  ],
  [
    'a need on a step of a round from outside',
    (step) => {
      const look = step.read('look');
      return sequence(
        loop(step, () => look),
        step.read('after', { needs: { look } }),
      );
    },
    'Put the loop itself in "needs"',
  ],
  ['the state as a step', (step) => loop(step, (state) => state), 'The state of "loop" is no step'],
])('%s is rejected as unsafe', ([, plan, message]) => {
  expect(() => script(plan)).toThrow(
    expect.objectContaining({ name: 'UnsafePlanError', message: expect.stringContaining(message) }),
  );
});

test.for([
  (step) => loop(step, () => optional(step.pivot('bill'))),
  (step) => sequence(step.pivot('charge'), step.notify('mail'), step.compute('total', { value: () => 1 })),
  (step) => race(step.notify('mail'), step.read('look')),
  (step) =>
    parallel(
      step.pivot('charge'),
      loop(step, () => step.compensatable('book')),
    ),
])('a safe plan is accepted (%#)', (plan) => {
  expect(() => script(plan)).not.toThrow();
});

test.for([
  [(step) => loop(step, () => step.read('a'), { max: 0 }), 'whole number from 1, or Infinity'],
  [(step) => loop(step, () => step.read('a'), { until: true }), '"until" of loop step "loop" must be a function'],
  [(step) => loop(step, () => step.read('a'), { state: {} }), 'The state of loop step "loop"'],
  [(step) => loop(step, () => undefined), 'What the plan of loop step "loop" returns'],
  [(step) => step.compute('a', { run: () => 1 }), '"run" is not an option of compute step "a"'],
  [(step) => step.notify('a', { compensate: () => 1 }), '"compensate" is not an option of notify step "a"'],
  [(step) => step.signal('a', { payload: z.any(), timeout: 'soon' }), 'the timeout of signal step "a"'],
])('a mistake is named (%#)', ([plan, message]) => {
  expect(() => script(plan)).toThrow(message);
});

test('a loop without end is rejected in a domain, also in a child', () => {
  const isolate = domain('bank', { sites: ['bank'], policy: keyLocks() });
  const endless = (step) => loop(step, () => step.read('look'), { max: Infinity });
  const { workflow } = script(endless, { name: 'child' });
  for (const plan of [endless, ({ child }) => child('child', { workflow, input: 1 })]) {
    expect(() => script(plan, { isolate })).toThrow('has max: Infinity');
  }
});
