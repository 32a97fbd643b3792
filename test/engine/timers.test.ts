import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { systemClock } from '../../src/clock.js';
import { Timers } from '../../src/engine/coordinator/timers.js';
import { ManualClock } from '../support/manual-clock.js';

const actions = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: fc.record({ add: fc.integer({ min: 0, max: 100 }) }) },
    { weight: 2, arbitrary: fc.record({ remove: fc.nat() }) },
    { weight: 1, arbitrary: fc.record({ advance: fc.nat(40) }) },
  ),
  { maxLength: 200, size: 'max' },
);

test('each timer fires once, at its time, unless it is removed, behind one timer of the clock', () => {
  const property = fc.property(actions, (list) => {
    const clock = new ManualClock();
    const made = [];
    const timers = new Timers(clock, (index) => made[index].fired.push(clock.now()));
    let mostArmed = 0;
    for (const { add, remove, advance } of list) {
      if (add !== undefined) {
        const at = clock.now() + add;
        made.push({ timer: timers.add(at, made.length), expected: [at], fired: [] });
      } else if (advance !== undefined) clock.advance(advance);
      else if (made.length > 0) {
        const entry = made[remove % made.length];
        timers.remove(entry.timer);
        if (entry.fired.length === 0) entry.expected = [];
      }
      mostArmed = Math.max(mostArmed, clock.armed);
    }
    clock.advance(100);
    expect(made.map(({ fired }) => fired)).toEqual(made.map(({ expected }) => expected));
    expect(mostArmed).toBeLessThanOrEqual(1);
    expect(clock.armed).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('overdue timers fire in order, and one may set another', () => {
  const clock = new ManualClock();
  const fired = [];
  const timers = new Timers(clock, (name) => fired.push(name) === 1 && timers.add(5, 'third'));
  timers.add(-1, 'second');
  timers.add(-2, 'first');
  clock.advance(5);
  expect(fired).toEqual(['first', 'second', 'third']);
});

test('with no timer left, nothing holds the process', () => {
  const clock = new ManualClock();
  const timers = new Timers(clock, () => undefined);
  timers.remove(timers.add(10, 'removed'));
  expect(clock.armed).toBe(0);
  timers.add(10, 'cleared');
  timers.clear();
  expect(clock.armed).toBe(0);
});

test('a timer outlasts what setTimeout allows', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const fired = [];
  const at = Date.now() + 40 * 24 * 3_600_000;
  new Timers(systemClock, () => fired.push(Date.now())).add(at, 'day 40');
  vi.advanceTimersByTime(5000);
  vi.setSystemTime(at - 2500);
  vi.advanceTimersByTime(10_000);
  expect(fired).toEqual([at]);
});
