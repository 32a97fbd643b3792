import { graph, parallel, sequence } from 'amends';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { CoreRun, START } from '../support/core-run.js';
import { crash } from '../support/script.js';

const HOUR = 3_600_000;

describe('a compute step', () => {
  test('is asked once, in the decision that reaches it, and leaves nothing in kept', () => {
    let asked = 0;
    const run = new CoreRun(
      ({ read, compute, compensatable }) => {
        const price = read('price');
        const total = compute('total', {
          needs: { price },
          value: ({ input, needs }) => `${input} ${needs.price} ${++asked}`,
        });
        return sequence(
          price,
          total,
          parallel(compensatable('book'), compute('again', { needs: { total }, value: ({ needs }) => needs.total })),
        );
      },
      { input: 'order' },
    );
    expect(run.succeed('run price').pending).toEqual(['run book']);
    const { output, kept } = run.restart().succeed('run book').result;
    expect([output, kept]).toEqual([['BOOK', 'order PRICE 1'], { book: 'BOOK' }]);
  });

  test.for([crash, async () => 1, () => new (class Odd {})()])(
    'that is broken aborts its run, or is stuck after a pivot (%#)',
    (value) => {
      const after = (kind) =>
        new CoreRun((step) => sequence(step[kind]('a'), step.compute('total', { value }))).succeed('run a');
      expect(after('compensatable').succeed('compensate a').result.error.step).toBe('total');
      expect(after('pivot').status).toBe('stuck');
    },
  );
});

describe('a notify step', () => {
  const reminder = (options) =>
    new CoreRun(({ notify, compensatable }) => sequence(notify('mail', options), compensatable('approve')));

  test('neither commits the run nor is undone with it', () => {
    const run = reminder().succeed('run mail').refuse('run approve');
    expect([run.result.status, run.dispatched]).toEqual(['aborted', ['run mail', 'run approve']]);
  });

  test('does not wait at the gate, and is not in kept', () => {
    const run = new CoreRun(({ notify, compensatable }) => parallel(compensatable('book'), notify('mail')));
    const { output, kept } = run.succeed('run mail', 'run book').result;
    expect([output, kept]).toEqual([['BOOK', 'MAIL'], { book: 'BOOK' }]);
  });

  test.for([
    ['is refused', {}, (run) => run.refuse('run mail')],
    ['runs out of attempts', { retry: { attempts: 2 } }, (run) => run.lose('run mail').wait(10).lose('run mail')],
    ['lacks what it requires', { requires: () => false }, (run) => run],
    [
      'has a bad output',
      {},
      (run) => run.answer('run mail', { type: 'invalid', error: { name: 'Error', message: 'Bad.' } }),
    ],
  ])('that %s lets the run go on', ([, options, act]) => {
    expect(act(reminder(options)).restart().pending).toEqual(['run approve']);
  });

  test('may follow a pivot', () => {
    const run = new CoreRun(({ pivot, notify }) => sequence(pivot('charge'), notify('mail')));
    expect(run.succeed('run charge').refuse('run mail').result).toMatchObject({
      status: 'committed',
      output: undefined,
    });
  });
});

test("a signal's timeout may come from its needs, and is asked once", () => {
  let hours = 0;
  const run = new CoreRun(({ read, signal }) => {
    const terms = read('terms');
    const timeout = ({ needs }) => (needs.terms.length + ++hours) * HOUR;
    return sequence(terms, signal('approve', { needs: { terms }, payload: z.any(), timeout }));
  });
  expect(run.succeed('run terms').restart().nextTimer).toBe(START + 6 * HOUR);
  expect(run.wait(6 * HOUR).result.error.name).toBe('TimeoutError');
});

describe('the cause of an undo', () => {
  test('is the error that dropped the step, for an abort too', () => {
    const run = new CoreRun(({ prepared, read }) => sequence(prepared('hold'), read('check')));
    expect(run.succeed('prepare hold').refuse('run check').restart().task('abort hold').cause).toMatchObject({
      name: 'Refusal',
      step: 'check',
    });
  });

  test("is the engine's own for undo(), or what the parent was dropped by", () => {
    const undone = (cause) =>
      new CoreRun(({ compensatable }) => compensatable('a')).succeed('run a').send({ type: 'undo', cause });
    expect(undone().task('compensate a').cause.name).toBe('UndoneError');
    expect(undone({ name: 'Declined', message: '' }).task('compensate a').cause.name).toBe('Declined');
  });

  test("is the engine's own for a member that its graph did without", () => {
    const run = new CoreRun(({ compensatable }) =>
      graph({ steps: { a: compensatable('a'), b: compensatable('b') }, accept: ({ a }) => a === 'S' }),
    );
    expect(run.succeed('run a', 'run b').task('compensate b').cause.name).toBe('NotNeededError');
  });
});

describe('a run that begins later', () => {
  const later = (options) =>
    new CoreRun(({ compensatable }) => sequence(compensatable('a')), { beginsAt: START + HOUR, ...options });

  test('waits until then, through a restart', () => {
    const run = later()
      .wait(HOUR - 1)
      .restart();
    expect([run.status, run.pending]).toEqual(['waiting', []]);
    expect(run.wait(1).restart().pending).toEqual(['run a']);
  });

  test('counts its deadline and its value from then', () => {
    const value = [
      { within: '10m', worth: 5 },
      { within: '20m', worth: 1 },
    ];
    expect(
      later({ value })
        .wait(HOUR + 60_000)
        .succeed('run a').result.value,
    ).toBe(5);
    expect(later({ value }).wait(HOUR + 20 * 60_000).aborted).toEqual(['a']);
  });

  test('can be cancelled before then, and never begins', () => {
    const run = later()
      .cancel()
      .restart()
      .wait(2 * HOUR);
    expect([run.result.status, run.dispatched]).toEqual(['aborted', []]);
  });
});
