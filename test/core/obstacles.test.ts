import { sequence } from 'amends';
import { describe, expect, test } from 'vitest';
import { deferralBackoff } from '../../src/core/backoff.js';
import { isRepeat } from '../../src/core/repeats.js';
import { CoreRun, START } from '../support/core-run.js';

const HOUR = 3_600_000;
const error = { name: 'NeedsOperator', message: 'The password is wrong.' };
const retrying = { type: 'deferred', after: 10, error, obstacle: 'retrying' };
const held = { type: 'deferred', error, obstacle: 'held' };
const one = (kind, options) => new CoreRun((makers) => makers[kind]('a', options));

describe('an obstacle', () => {
  test('makes its step stuck at once, costs no attempt, and goes with the next other answer', () => {
    const run = one('compensatable', { retry: { attempts: 2 } });
    for (let round = 0; round < 5; round++) {
      expect(run.answer('run a', retrying).restart().status).toBe('stuck');
      expect(run.wait(10).task('run a').attempt).toBe(1);
    }
    expect(run.facts.filter(({ type }) => type === 'stuck')).toHaveLength(1);
    expect(run.lose('run a').restart().status).toBe('running');
    expect(run.wait(5).succeed('run a').status).toBe('committed');
  });

  test('that holds a step lets nothing out until an operator retries it', () => {
    const run = one('compensatable').cancel().succeed('run a').lose('compensate a').wait(5);
    expect(run.task('compensate a').inDoubtSince).toBe(START);
    run.answer('compensate a', held).wait(HOUR).restart().wait(HOUR);
    expect([run.status, run.pending]).toEqual(['stuck', []]);
    expect(run.send({ type: 'retry', token: 't' }).task('compensate a').inDoubtSince).toBeUndefined();
    expect(run.succeed('compensate a').status).toBe('aborted');
  });

  test('does not keep a held step from being undone', () => {
    const run = one('compensatable').lose('run a').wait(5).answer('run a', held).cancel();
    expect(run.task('compensate a').inDoubtSince).toBeUndefined();
    expect(run.succeed('compensate a').status).toBe('aborted');
  });

  test('never lets the log forget the unknown attempt that follows it', () => {
    const run = one('compensatable').answer('run a', retrying).wait(10);
    const answer = (outcome) => ({ type: 'answered', at: run.now, node: 0, outcome });
    expect(isRepeat(run.state, answer(retrying))).toBe(true);
    expect(isRepeat(run.state, answer({ type: 'unknown', error }))).toBe(false);
  });
});

test('doubt dates from the first unknown attempt, through restarts, resolve and an ordinary retry', () => {
  const run = one('pivot', { resolve() {}, retry: { delay: HOUR, maxDelay: HOUR } });
  run.answer('run a', { type: 'deferred', after: 7 }).wait(7);
  expect(run.task('run a').inDoubtSince).toBeUndefined();
  run.claim('run a').wait(100).lose('run a').lose('resolve a').restart().send({ type: 'retry', token: 't' });
  expect(run.task('resolve a').inDoubtSince).toBe(START + 7);
});

test.for([
  ['run a', {}],
  ['resolve a', { resolve() {} }],
])('"%s" keeps a wait that came with an unknown outcome, through a restart', ([next, handlers]) => {
  const run = one('pivot', { retry: { attempts: 3 }, ...handlers });
  run.answer('run a', { type: 'unknown', error, after: HOUR }).restart();
  expect(run.wait(HOUR - 1).pending).toEqual([]);
  expect(run.wait(1).pending).toEqual([next]);
});

test('calls that are put off back off exponentially, with jitter even at the cap', () => {
  const run = one('read');
  const defer = () => run.answer('run a', { type: 'deferred', after: 1 }).wait(1).task('run a').deferrals;
  expect([defer(), defer(), defer()]).toEqual([1, 2, 3]);
  expect(run.lose('run a').wait(5).task('run a').deferrals).toBeUndefined();

  const policy = { attempts: 1, delay: 200, maxDelay: 60_000 };
  for (const [deferrals, most] of [
    [0, 200],
    [3, 1600],
    [5000, 60_000],
  ]) {
    const delays = Array.from({ length: 50 }, (_, task) => deferralBackoff(policy, deferrals, `run-0-${task}`));
    expect(delays.filter((delay) => delay < most * 0.75 || delay > most)).toEqual([]);
    expect(new Set(delays).size).toBeGreaterThan(10);
  }
});

describe('a pivot in doubt at an idempotent site', () => {
  const site = { name: 'db', idempotent: true, call() {}, resolve() {} };
  const inDoubt = (at = site) =>
    new CoreRun(({ compensatable, pivot }) =>
      sequence(compensatable('a'), pivot('p', { site: at, retry: { attempts: 3 } })),
    )
      .succeed('run a')
      .lose('run p');

  test('uses its attempts before resolve', () => {
    expect(inDoubt().wait(5).succeed('run p').status).toBe('committed');
    expect(inDoubt().wait(5).lose('run p').restart().wait(5).lose('run p').pending).toEqual(['resolve p']);
    expect(inDoubt({ ...site, idempotent: undefined }).pending).toEqual(['resolve p']);
  });

  test('is not run again once the run is cancelled', () => {
    expect(inDoubt().cancel().wait(5).pending).toEqual(['resolve p']);
  });

  test('aborts with the refusal of a retry, once resolve has confirmed it', () => {
    const refusal = { name: 'Refusal', message: 'No funds.' };
    const run = inDoubt().wait(5).answer('run p', { type: 'refused', error: refusal });
    expect(run.refuse('resolve p').succeed('compensate a').result.error).toMatchObject(refusal);
  });
});
