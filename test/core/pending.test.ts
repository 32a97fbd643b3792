import { optional, parallel, race, sequence } from 'amends';
import { describe, expect, test } from 'vitest';
import { bearingOf } from '../../src/core/tokens.js';
import { encode } from '../../src/values/encoding.js';
import { CoreRun } from '../support/core-run.js';

const HOUR = 3_600_000;
const resolve = () => 'resolved';
const checkout =
  (options = {}) =>
  ({ compensatable, pivot, retriable }) =>
    sequence(compensatable('reserve'), pivot('charge', options), retriable('ship'));
const charging = (options, run) => new CoreRun(checkout(options), run).succeed('run reserve').pend('run charge', 'pay');

describe('a pending pivot', () => {
  test('waits, through a restart, and commits the run at its success', () => {
    const run = charging().restart();
    expect([run.status, run.pending]).toEqual(['waiting', []]);
    run.complete('pay', 'receipt').succeed('run ship');
    expect(run.restart().result).toMatchObject({ status: 'committed', kept: { charge: 'receipt' } });
  });

  test('fails at its refusal, which is the cause of the undo', () => {
    const run = charging({ resolve }).decline('pay');
    expect(run.task('compensate reserve').cause).toMatchObject({ message: 'Declined.', step: 'charge' });
    expect(run.succeed('compensate reserve').result.status).toBe('aborted');
  });

  test.for(['cancel', 'deadline'])('is in doubt, so that a %s undoes nothing before the outcome', (how) => {
    const stopped = () => {
      const run = charging({}, { deadline: '10m' });
      return how === 'cancel' ? run.cancel() : run.wait(HOUR / 2);
    };
    expect(stopped().pending).toEqual([]);
    expect(stopped().complete('pay').pending).toEqual(['run ship']);
    expect(stopped().decline('pay').pending).toEqual(['compensate reserve']);
  });

  test('is asked by resolve after its timeout, which may be pending again', () => {
    const run = charging({ resolve }).wait(HOUR - 1);
    expect(run.pending).toEqual([]);
    run.wait(1).pend('resolve charge', 'pay').restart();
    expect([run.status, run.pending]).toEqual(['waiting', []]);
    expect(run.complete('pay').pending).toEqual(['run ship']);
  });

  test('that has no resolve and no attempt left is stuck, until its token comes after all', () => {
    const stuck = () => charging({ retry: { attempts: 1 } }).wait(HOUR);
    expect(stuck().status).toBe('stuck');
    expect(stuck().complete('pay').succeed('run ship').result.status).toBe('committed');
    expect(stuck().decline('pay').succeed('compensate reserve').result.status).toBe('aborted');
  });

  test('takes a refusal only once an attempt that is out has answered', () => {
    const refusedMeanwhile = () =>
      charging()
        .wait(HOUR + 10)
        .claim('run charge')
        .decline('pay')
        .restart();
    expect(refusedMeanwhile().pending).toEqual(['run charge']);
    expect(refusedMeanwhile().succeed('run charge').pending).toEqual(['run ship']);
    expect(refusedMeanwhile().pend('run charge', 'pay').pending).toEqual(['compensate reserve']);
    expect(refusedMeanwhile().pend('run charge', 'second').complete('second').pending).toEqual(['run ship']);
  });

  test('is not failed by the refusal of a token that it has replaced', () => {
    const run = charging()
      .wait(HOUR + 10)
      .pend('run charge', 'second')
      .decline('pay');
    expect([run.status, run.pending]).toEqual(['waiting', []]);
  });

  test('without resolve stays in doubt until each of its tokens is refused', () => {
    const second = () =>
      charging()
        .wait(HOUR + 10)
        .pend('run charge', 'second')
        .decline('second')
        .restart();
    expect([second().status, second().pending]).toEqual(['stuck', []]);
    expect(second().complete('pay').pending).toEqual(['run ship']);
    expect(second().decline('pay').pending).toEqual(['compensate reserve']);
  });

  test('takes the refusal of a token from resolve as definite', () => {
    const run = charging({ resolve }).wait(HOUR).pend('resolve charge', 'inquiry').decline('inquiry');
    expect(run.pending).toEqual(['compensate reserve']);
  });

  test('is stuck at a success after its refusal, even once the run has ended', () => {
    const run = charging().decline('pay').succeed('compensate reserve').complete('pay');
    expect([run.restart().status, run.result]).toEqual(['stuck', undefined]);
  });

  test('notes a refusal after its success once, and a repeated verdict never', () => {
    const run = charging().complete('pay', 'first').complete('pay', 'second').decline('pay').decline('pay');
    expect(run.facts.filter(({ type }) => type === 'completed').map(({ outcome }) => outcome.type)).toEqual([
      'succeeded',
      'refused',
    ]);
    expect(run.succeed('run ship').restart().result.kept.charge).toBe('first');
  });

  test('takes an outcome that came before its token in the same decision', () => {
    const run = new CoreRun(checkout()).succeed('run reserve').claim('run charge');
    const outcome = { type: 'pending', token: 'pay', timeout: HOUR };
    run.send({ type: 'report', node: 2, task: 1, outcome, early: [{ type: 'succeeded', output: encode(1) }] });
    expect(run.pending).toContain('run ship');
  });

  test('counts a token that its handler gives after the attempt was given up', () => {
    const run = new CoreRun(checkout({ retry: { attempts: 1 } })).succeed('run reserve');
    const task = run.task('run charge');
    run.lose('run charge').report(task, { type: 'pending', token: 'pay', timeout: HOUR });
    expect(run.restart().complete('pay').pending).toEqual(['run ship']);
  });

  test('with a bad output has happened, and is stuck', () => {
    const error = { name: 'InvalidOutputError', message: 'Bad.' };
    const run = charging().send({ type: 'complete', token: 'pay', outcome: { type: 'invalid', error } });
    expect([run.wait(2 * HOUR).status, run.state.commitDecision, run.pending]).toEqual(['stuck', 'commit', []]);
  });
});

describe('a pending step that can be undone', () => {
  const booking = () =>
    new CoreRun(({ compensatable, read }) => sequence(compensatable('book'), read('check'))).pend('run book', 'seat');

  test('is undone though it is refused, with its token', () => {
    const { token, output, cause } = booking().decline('seat').task('compensate book');
    expect([token, output, cause.message]).toEqual(['seat', undefined, 'Declined.']);
  });

  test('is undone at once at a cancel, and again if a success comes later', () => {
    const run = booking().cancel();
    expect(run.task('compensate book')).toMatchObject({ output: undefined, cause: { name: 'CancelledError' } });
    expect(run.succeed('compensate book').result.status).toBe('aborted');
    expect(run.complete('seat', '12A').restart().task('compensate book').output).toBe(encode('12A'));
    expect(run.succeed('compensate book').complete('seat', '12A').result.status).toBe('aborted');
    expect(run.dispatched).toEqual(['run book', 'compensate book', 'compensate book']);
  });

  test('is undone with the token that succeeded', () => {
    const run = booking()
      .wait(HOUR + 10)
      .pend('run book', 'second')
      .complete('seat')
      .refuse('run check');
    expect(run.task('compensate book').token).toBe('seat');
  });

  test('has a token that has succeeded, if an earlier attempt did before the token was given', () => {
    const run = new CoreRun(({ compensatable, read }) => sequence(compensatable('book'), read('check')));
    const first = run.task('run book');
    run.lose('run book').wait(10).report(first).pend('run book', 'seat');
    expect(bearingOf(run.state.tokens.get('seat'), { type: 'refused' })).toBe('contradiction');
  });

  test('loses a race without being waited for', () => {
    const run = new CoreRun(({ compensatable }) => race(compensatable('slow'), compensatable('quick')));
    expect(run.pend('run slow', 'seat').succeed('run quick').task('compensate slow').cause.name).toBe('RaceLostError');
  });

  test('is tried again after its timeout, and fails when its attempts are used up', () => {
    const run = new CoreRun(({ compensatable }) => compensatable('book', { retry: { attempts: 2 } }));
    run.pend('run book', 'seat').wait(HOUR + 10);
    expect(run.task('run book').attempt).toBe(2);
    expect(run.pend('run book', 'seat').wait(HOUR).succeed('compensate book').result.error.name).toBe('TimeoutError');
  });
});

describe('a handler that never gives up', () => {
  const undoing = () =>
    new CoreRun(checkout()).succeed('run reserve').refuse('run charge').pend('compensate reserve', 'refund');

  test('holds up the end until its outcome comes', () => {
    const run = undoing().restart();
    expect([run.status, run.pending]).toEqual(['compensating', []]);
    expect(run.complete('refund').result.status).toBe('aborted');
  });

  test('takes a refusal as a failed attempt, and may use the token again', () => {
    const run = undoing().decline('refund').wait(10);
    expect(run.task('compensate reserve').attempt).toBe(2);
    expect(run.pend('compensate reserve', 'refund').restart().complete('refund').result.status).toBe('aborted');
  });

  test('counts a refusal once, and a success after it', () => {
    const run = undoing().decline('refund').decline('refund').wait(10).pend('compensate reserve', 'second');
    expect([run.pending, run.facts.filter(({ type }) => type === 'completed').length]).toEqual([[], 1]);
    expect(run.restart().complete('refund').result.status).toBe('aborted');
  });

  test('takes a refusal that outruns the answer of the next attempt', () => {
    const run = undoing()
      .wait(HOUR + 10)
      .decline('refund')
      .pend('compensate reserve', 'refund')
      .wait(10);
    expect(run.task('compensate reserve').attempt).toBe(3);
  });

  test('takes a success that outruns the answer of a second undo', () => {
    const run = new CoreRun(({ compensatable }) => compensatable('book')).pend('run book', 'seat').cancel();
    run
      .pend('compensate book', 'refund')
      .complete('seat')
      .wait(HOUR + 10)
      .complete('refund');
    expect(run.pend('compensate book', 'refund').result.status).toBe('aborted');
  });

  test('waits for a token that a second undo gives again, if the first was done in another way', () => {
    const run = new CoreRun(({ compensatable }) => compensatable('book')).pend('run book', 'seat').cancel();
    run
      .pend('compensate book', 'refund')
      .wait(HOUR + 10)
      .succeed('compensate book')
      .complete('seat');
    expect(run.pend('compensate book', 'refund').status).toBe('compensating');
    expect(run.complete('refund').result.status).toBe('aborted');
  });

  test('is stuck if a second undo gives the token of the first', () => {
    const run = new CoreRun(({ compensatable }) => compensatable('book')).pend('run book', 'seat').cancel();
    run.pend('compensate book', 'refund').complete('refund').complete('seat');
    expect(run.pend('compensate book', 'refund').status).toBe('stuck');
  });

  test('takes a success that comes while it is tried again, whatever that attempt answers', () => {
    const run = undoing()
      .wait(HOUR + 10)
      .complete('refund');
    expect(run.result).toBeUndefined();
    expect(run.lose('compensate reserve').restart().result.status).toBe('aborted');
  });

  test('does not count an undo that began before a late effect', () => {
    const run = new CoreRun(({ compensatable }) => compensatable('book')).pend('run book', 'seat').cancel();
    run
      .pend('compensate book', 'refund')
      .complete('seat')
      .wait(HOUR + 10);
    expect(run.pend('compensate book', 'second').complete('refund').result).toBeUndefined();
    expect(run.complete('second').result.status).toBe('aborted');
  });

  test('may be a retriable step, or a commit', () => {
    const run = new CoreRun(({ prepared, retriable }) => sequence(prepared('hold'), retriable('ship')));
    run.succeed('prepare hold').pend('commit hold', 'capture').restart();
    expect(run.pending).toEqual([]);
    run.complete('capture').pend('run ship', 'parcel').decline('parcel').wait(10).pend('run ship', 'parcel');
    expect(run.complete('parcel', 'label').result.kept.ship).toBe('label');
  });
});

describe('a token names one outcome', () => {
  test('a second step that uses it is stuck, until a retry gives another', () => {
    const run = new CoreRun(({ compensatable }) => parallel(compensatable('a'), compensatable('b')));
    run
      .pend('run a', 'same')
      .pend('run b', 'same')
      .complete('same', 'A')
      .wait(100 * HOUR);
    expect(run.restart().status).toBe('stuck');
    run.send({ type: 'retry', token: 'again' }).pend('run b', 'other');
    expect(run.status).toBe('waiting');
    expect(run.complete('other', 'B').result.output).toEqual(['A', 'B']);
  });

  test("an undo that uses its own step's is stuck, and does not take the step's outcome for its own", () => {
    const run = new CoreRun(({ compensatable }) => compensatable('a')).pend('run a', 'same').cancel();
    expect(run.pend('compensate a', 'same').complete('same').status).toBe('stuck');
  });
});

test('a pending notice is done without when it is refused, and a later success changes nothing', () => {
  const run = new CoreRun(({ notify }) => optional(notify('mail'))).pend('run mail', 'message').decline('message');
  expect(run.complete('message', 'sent').restart().result).toMatchObject({ status: 'committed', output: undefined });
});
