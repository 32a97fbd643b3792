import { after, before, between, optional, parallel, sequence } from 'amends';
import { describe, expect, test } from 'vitest';
import { CoreRun, START } from '../support/core-run.js';
import { crash } from '../support/script.js';

const HOUR = 3_600_000;
const one = (kind, options) => new CoreRun((makers) => makers[kind]('a', options));
/** A compensatable step, then a pivot. The pivot is pending. */
const atPivot = (options) =>
  new CoreRun(({ compensatable, pivot }) => sequence(compensatable('a'), pivot('p', options))).succeed('run a');
const invalid = { type: 'invalid', error: { name: 'InvalidOutputError', message: 'Bad.' } };

describe('retries', () => {
  test('by default there are 8 attempts, 200 ms apart and doubling, with jitter', () => {
    const run = one('compensatable', { retry: { delay: undefined, maxDelay: undefined } });
    const ratios = [];
    for (let attempt = 1; attempt < 8; attempt++) {
      expect(run.task('run a')).toMatchObject({ attempt, timeout: 300_000 });
      const pause = run.lose('run a').nextTimer - run.now;
      ratios.push(pause / (200 * 2 ** (attempt - 1)));
      run.restart().wait(pause);
    }
    expect(ratios.filter((ratio) => ratio < 0.75 || ratio > 1.25)).toEqual([]);
    expect(new Set(ratios).size).toBeGreaterThan(1);
    expect(run.lose('run a').task('compensate a')).toMatchObject({ attempt: 1, output: undefined });
  });

  test.for([
    ['compensatable', 'run a', 'compensate a'],
    ['prepared', 'prepare a', 'abort a'],
  ])('a %s step that refuses after an unknown attempt is undone', ([kind, forward, undo]) => {
    expect(one(kind).lose(forward).wait(5).refuse(forward).pending).toEqual([undo]);
    expect(one(kind).refuse(forward).status).toBe('aborted');
  });

  test('RetryLater costs no attempt, and is asked again when it says', () => {
    const run = one('pivot', { retry: { attempts: 1 } });
    for (let round = 0; round < 20; round++) {
      expect(run.answer('run a', { type: 'deferred', after: HOUR }).status).toBe('waiting');
      expect(run.restart().wait(HOUR - 1).pending).toEqual([]);
      expect(run.wait(1).task('run a').attempt).toBe(1);
    }
    expect(run.refuse('run a').status).toBe('aborted');
  });

  test.for([
    ['run a', (retry) => one('retriable', { retry }), 'committed'],
    ['commit a', (retry) => one('prepared', { retry }).succeed('prepare a'), 'committed'],
    ['abort a', (retry) => one('prepared', { retry }).cancel().succeed('prepare a'), 'aborted'],
    ['compensate a', (retry) => one('compensatable', { retry }).cancel().succeed('run a'), 'aborted'],
  ])('"%s" never gives up: it is stuck past its attempts, and clears itself', ([call, start, end]) => {
    const run = start({ attempts: 2, delay: 10, maxDelay: HOUR });
    expect(run.refuse(call).status).not.toBe('stuck');
    expect(run.wait(20).lose(call).status).toBe('stuck');
    expect(run.restart().nextTimer - run.now).toBe(HOUR);
    expect(run.wait(HOUR).refuse(call).wait(HOUR).status).toBe('stuck');
    expect(run.succeed(call).status).toBe(end);
  });

  test('a report that comes twice counts once', () => {
    const run = one('compensatable').cancel();
    const task = run.task('run a');
    run.succeed('run a', 'compensate a');
    const { length } = run.facts;
    expect(run.report(task).facts).toHaveLength(length);
  });
});

describe('a pivot with resolve', () => {
  const inDoubt = (options) => atPivot({ resolve: () => 1, ...options }).lose('run p');

  test('is resolved, never run again, after an unknown attempt', () => {
    expect(inDoubt().succeed('resolve p').result).toMatchObject({ status: 'committed', output: 'P' });
  });

  test('gives what left it in doubt as the cause, if resolve refuses', () => {
    const { result } = inDoubt().refuse('resolve p').succeed('compensate a');
    expect(result.error).toMatchObject({ name: 'Refusal', step: 'p', cause: { name: 'TimeoutError' } });
  });

  test('fails if resolve refuses', () => {
    expect(inDoubt().refuse('resolve p').pending).toEqual(['compensate a']);
  });

  test('is asked until it answers, stuck meanwhile, whatever a cancel or its window says', () => {
    const run = inDoubt({ retry: { attempts: 1 }, window: before('01:00') }).cancel();
    expect(run.lose('resolve p').wait(2 * HOUR).status).toBe('stuck');
    expect(run.task('resolve p').window).toBeUndefined();
    expect(run.refuse('resolve p').status).toBe('compensating');
  });
});

describe('a pivot without resolve', () => {
  test('is run again, and a success counts', () => {
    expect(atPivot().lose('run p').wait(5).succeed('run p').status).toBe('committed');
  });

  test.for([
    ['its last attempt', () => atPivot({ retry: { attempts: 1 } }).lose('run p')],
    ['a refusal', () => atPivot().lose('run p').wait(5).refuse('run p')],
    [
      'a closed window',
      () =>
        atPivot({ window: before(new Date(START + HOUR)) })
          .claim('run p')
          .wait(HOUR)
          .lose('run p')
          .wait(5),
    ],
  ])('is stuck after %s, and neither a cancel nor a restart undoes anything', ([, start]) => {
    const run = start()
      .cancel()
      .restart()
      .wait(48 * HOUR);
    expect(run.status).toBe('stuck');
    expect(run.pending).toEqual([]);
  });

  test('is sent again at no cost if it was never claimed', () => {
    const run = atPivot({ retry: { attempts: 1 } }).restart();
    expect(run.task('run p').attempt).toBe(1);
    expect(run.succeed('run p').status).toBe('committed');
  });
});

describe('late effects', () => {
  test('one that comes during the undo is undone once more', () => {
    const run = one('compensatable', { retry: { attempts: 1 } });
    const task = run.task('run a');
    expect(run.lose('run a').report(task).restart().succeed('compensate a').pending).toEqual(['compensate a']);
    expect(run.succeed('compensate a').status).toBe('aborted');
  });

  test('one that comes before the retry makes the step succeed', () => {
    const run = one('compensatable');
    const task = run.task('run a');
    expect(run.lose('run a').report(task).result).toMatchObject({ status: 'committed', output: 'late' });
  });

  test('one of a dropped step reopens a committed run until it is undone', () => {
    const run = new CoreRun(({ prepared }) => optional(prepared('a', { retry: { attempts: 1 } })));
    const task = run.task('prepare a');
    const { result } = run.lose('prepare a').succeed('abort a');
    expect(run.wait(HOUR).restart().report(task).status).toBe('compensating');
    expect(run.succeed('abort a').result).toEqual(result);
  });

  test('one of a step that is kept changes nothing', () => {
    const run = one('compensatable');
    const task = run.task('run a');
    expect(run.lose('run a').wait(5).succeed('run a').report(task).result.output).toBe('A');
  });

  test('one of a stuck pivot commits the run', () => {
    const run = atPivot({ retry: { attempts: 1 } });
    const task = run.task('run p');
    expect(run.lose('run p').report(task).status).toBe('committed');
  });

  test('one of a pivot that resolve gave up makes the ended run stuck', () => {
    const run = atPivot({ resolve: () => 1 });
    const task = run.task('run p');
    expect(run.lose('run p').refuse('resolve p').succeed('compensate a').status).toBe('aborted');
    expect(run.report(task).restart().status).toBe('stuck');
  });
});

describe('a bad output', () => {
  test('fails and undoes a step that can be undone, with no retry', () => {
    expect(one('compensatable').answer('run a', invalid).pending).toEqual(['compensate a']);
    expect(one('prepared').answer('prepare a', invalid).pending).toEqual(['abort a']);
    expect(one('read').answer('run a', invalid).result.error.name).toBe('InvalidOutputError');
  });

  test.for(['pivot', 'retriable'])('makes a %s step stuck', (kind) => {
    const run = one(kind).answer('run a', invalid).cancel().restart().wait(HOUR);
    expect([run.status, run.pending]).toEqual(['stuck', []]);
  });
});

describe('windows', () => {
  test('a step waits for its window, in its zone', () => {
    const run = one('compensatable', { window: between('08:00', '17:00', { zone: 'America/Chicago', days: ['tue'] }) });
    expect(run.status).toBe('waiting');
    expect(new Date(run.restart().nextTimer).toISOString()).toBe('2030-01-08T14:00:00.000Z');
    expect(run.wait(run.nextTimer - run.now).pending).toEqual(['run a']);
  });

  test('a retry waits for the next opening', () => {
    const run = one('compensatable', { window: before('01:00') })
      .wait(HOUR)
      .lose('run a');
    expect(run.wait(23 * HOUR - 1).pending).toEqual([]);
    expect(run.wait(1).task('run a').attempt).toBe(2);
  });

  test('a window that never opens again fails the step, whose undo ignores it', () => {
    const run = one('compensatable', { window: before(new Date(START + HOUR)) }).wait(HOUR);
    expect(run.lose('run a').wait(5).task('compensate a').window).toBeUndefined();
    expect(run.succeed('compensate a').result.error).toMatchObject({ name: 'WindowClosedError', step: 'a' });
  });

  test('a commit ignores the window', () => {
    const run = one('prepared', { window: before('01:00') })
      .wait(2 * HOUR)
      .succeed('prepare a');
    expect(run.task('commit a').window).toBeUndefined();
  });

  test('the deadline and a cancel end the wait', () => {
    const plan = ({ pivot }) => pivot('a', { window: after('08:00') });
    expect(new CoreRun(plan, { deadline: '1h' }).wait(HOUR).result.error.name).toBe('DeadlineError');
    expect(new CoreRun(plan).cancel().wait(24 * HOUR).dispatched).toEqual([]);
  });

  test('a callback sees input and needs, and is asked once, restart or not', () => {
    const asked = [];
    const window = (context) => (asked.push(context), after(context.input));
    const plan = ({ compensatable }) => {
      const a = compensatable('a');
      return sequence(a, compensatable('b', { needs: { a }, window }));
    };
    const run = new CoreRun(plan, { input: '08:00' }).succeed('run a').restart();
    expect(run.wait(8 * HOUR).pending).toEqual(['run b']);
    expect(asked).toEqual([{ input: '08:00', needs: { a: 'A' } }]);
  });

  test.for([
    [crash, /went dead/],
    [() => '08:00', /did not return a window/],
  ])('a broken callback fails a step that can fail (%#)', ([window, message]) => {
    expect(one('pivot', { window }).result.error).toMatchObject({ step: 'a', message: expect.stringMatching(message) });
  });

  test.for([crash, () => before(new Date(START + HOUR))])(
    'a broken callback of a retriable step aborts the run, or is stuck after a pivot (%#)',
    (window) => {
      const behind = (kind) => new CoreRun((makers) => sequence(makers[kind]('a'), makers.retriable('r', { window })));
      expect(behind('compensatable').succeed('run a', 'compensate a').result.error.step).toBe('r');
      expect(behind('pivot').succeed('run a').restart().status).toBe('stuck');
    },
  );

  test('a broken callback beside an open pivot waits for its answer', () => {
    const start = () =>
      new CoreRun(({ compensatable, pivot, retriable }) =>
        parallel(optional(pivot('p')), optional(sequence(compensatable('a'), retriable('r', { window: crash })))),
      )
        .claim('run p')
        .succeed('run a');
    expect(start().pending).toEqual(['run p']);
    expect(start().succeed('run p').status).toBe('stuck');
    expect(start().refuse('run p').succeed('compensate a').status).toBe('aborted');
  });
});

test('an operator’s retry of a step whose output was bad waits for its window', () => {
  const run = one('pivot', { window: between('00:00', '01:00') });
  run.answer('run a', { type: 'invalid', error: { name: 'InvalidOutputError', message: 'Bad.' } }).wait(2 * HOUR);
  expect(run.send({ type: 'retry', token: 'again' }).pending).toEqual([]);
  expect(run.wait(22 * HOUR).succeed('run a').status).toBe('committed');
});

test('a pivot that is called again after resolve does not reuse an attempt’s number', () => {
  const run = one('pivot', { resolve: crash });
  run.lose('run a').answer('resolve a', { type: 'invalid', error: { name: 'InvalidOutputError', message: 'Bad.' } });
  expect(run.send({ type: 'retry', token: 'again' }).task('run a').attempt).toBeGreaterThan(1);
});
