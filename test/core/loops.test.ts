import { optional, parallel, race, sequence } from 'amends';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { whyNoUndo } from '../../src/core/repair.js';
import { decode, encode } from '../../src/values/encoding.js';
import { CoreRun, START } from '../support/core-run.js';
import { crash } from '../support/script.js';

const HOUR = 3_600_000;
const payload = z.any();

/** A loop that counts its rounds, each of which runs `body` first. */
const counting = ({ loop, compute }, rounds, body = () => [], options = {}) =>
  loop('count', {
    from: () => 0,
    until: (count) => count === rounds,
    plan: (count) =>
      sequence(...body(count), compute('next', { needs: { count }, value: ({ needs }) => needs.count + 1 })),
    ...options,
  });

function repeat(times, action) {
  for (let time = 0; time < times; time++) action(time);
}

describe('a loop', () => {
  test('gives each round the state, a name and a key of its own, and its output is the last state', () => {
    const run = new CoreRun((step) => counting(step, 3, (count) => [step.compensatable('page', { needs: { count } })]));
    const tasks = [];
    repeat(3, () => tasks.push(run.restart().task('run page')) && run.succeed('run page'));
    expect(tasks.map(({ step, needs }) => [step, decode(needs.count)])).toEqual([
      ['page[0]', 0],
      ['page[1]', 1],
      ['page[2]', 2],
    ]);
    expect(new Set(tasks.map(({ id }) => id)).size).toBe(3);
    expect(run.result).toMatchObject({ output: 3, kept: { 'page[0]': 'PAGE', 'page[2]': 'PAGE' } });
  });

  test('may have no rounds', () => {
    expect(new CoreRun((step) => counting(step, 0, () => [step.read('never')])).result.output).toBe(0);
  });

  test('asks from and until once each time, and not at a restart', () => {
    const asked = [];
    const options = { from: () => asked.push('from') && 0, until: (count) => asked.push(count) > 2 };
    const run = new CoreRun((step) => counting(step, 0, () => [step.read('look')], options));
    run.restart().succeed('run look').restart();
    expect(asked).toEqual(['from', 0, 1]);
  });

  test('undoes its rounds last first', () => {
    const run = new CoreRun((step) => counting(step, 5, () => [step.compensatable('book')]));
    run.succeed('run book', 'run book').refuse('run book');
    const undone = [];
    repeat(2, () => undone.push(run.task('compensate book').step) && run.succeed('compensate book'));
    expect([undone, run.result.error.step]).toEqual([['book[1]', 'book[0]'], 'book[2]']);
  });

  test('that can fail holds the gate, and its prepared steps, until it is over', () => {
    const run = new CoreRun((step) =>
      parallel(
        counting(step, 2, () => [step.prepared('hold')]),
        step.pivot('charge'),
      ),
    );
    expect(run.succeed('prepare hold').pending).toEqual(['prepare hold']);
    expect(run.succeed('prepare hold').pending).toEqual(['run charge']);
  });

  test.for([
    ['LoopLimitError', { max: 2 }, 'not over after 2 rounds'],
    ['Error', { until: crash }, 'The line went dead'],
    ['TypeError', { until: () => undefined }, 'must return a boolean'],
    ['TypeError', { from: async () => 0 }, 'must not be async'],
    ['TypeError', { state: z.number().max(1) }, 'The state after round 1 of "count" fails its schema'],
  ])('aborts its run with a %s, or past the point of no return is stuck (%#)', ([name, options, message]) => {
    const { error } = new CoreRun((step) => counting(step, 5, undefined, options)).result;
    expect(error).toMatchObject({ name, step: 'count', message: expect.stringContaining(message) });
    const late = new CoreRun((step) => sequence(step.pivot('charge'), counting(step, 5, undefined, options)));
    expect(late.succeed('run charge').restart().status).toBe('stuck');
  });

  test('ends quietly in its last allowed round', () => {
    expect(new CoreRun((step) => counting(step, 2, undefined, { max: 2 })).result.output).toBe(2);
  });

  test('runs fewer than 100 rounds in one decision, and can be cancelled between two', () => {
    const run = new CoreRun((step) => counting(step, -1, undefined, { max: Infinity }));
    expect(run.facts.filter(({ type }) => type === 'round')).toHaveLength(99);
    expect(run.cancel().send({ type: 'continue' }).result.error.name).toBe('CancelledError');
  });

  test('that needs no task does not starve a race beside it', () => {
    const run = new CoreRun((step) =>
      parallel(
        counting(step, -1, undefined, { max: Infinity }),
        step.loop('once', {
          from: () => false,
          until: (isOver) => isOver,
          plan: () => race(step.signal('go', { payload })),
        }),
      ),
    );
    run.signal('go', true).send({ type: 'continue' }).send({ type: 'continue' });
    expect(run.state.nodes.find(({ plan }) => plan.name === 'once').status).toBe('succeeded');
  });

  test('inside an each keeps its item to the concurrency', () => {
    const run = new CoreRun((step) =>
      step.each('all', {
        over: () => [0, 1],
        concurrency: 1,
        plan: () => counting(step, 2, () => [step.read('look')]),
      }),
    );
    const order = [];
    repeat(4, () => order.push(run.restart().task('run look').step) && run.succeed('run look'));
    expect(order).toEqual(['look[0][0]', 'look[0][1]', 'look[1][0]', 'look[1][1]']);
  });
});

describe('forgetting', () => {
  const rounds = (run) => run.state.statics.find((node) => node?.kind === 'loop').members.map(({ item }) => item.index);
  const billing = (options) =>
    new CoreRun((step) => counting(step, 10, () => [optional(step.pivot('bill'))]), { roundsKept: 2, ...options });

  test('keeps the last rounds, the same with or without the facts of the others', () => {
    const run = billing();
    repeat(6, () => run.succeed('run bill'));
    const before = { nodes: run.state.nodes.map(({ id }) => id), bytes: run.state.valueBytes };
    const facts = run.facts.length;
    run.claim('run bill').compact();
    expect({ nodes: run.state.nodes.map(({ id }) => id), bytes: run.state.valueBytes }).toEqual(before);
    expect(run.facts.length).toBeLessThan(facts / 2);
    repeat(4, () => run.succeed('run bill'));
    expect(Object.keys(run.compact().result.kept)).toEqual(['bill[8]', 'bill[9]']);
  });

  test('keeps every round that could still be undone', () => {
    const run = new CoreRun((step) => counting(step, 10, () => [step.compensatable('book')]), { roundsKept: 2 });
    repeat(10, () => run.succeed('run book'));
    expect([rounds(run).length, whyNoUndo(run.state)]).toEqual([10, undefined]);
  });

  test('forgets rounds that have nothing to undo though the run may still abort', () => {
    const run = new CoreRun(
      (step) =>
        sequence(
          step.compensatable('hold'),
          counting(step, 10, () => [step.read('poll')]),
        ),
      { roundsKept: 2 },
    );
    run.succeed('run hold');
    repeat(6, () => run.succeed('run poll'));
    expect(rounds(run.compact())).toEqual([5, 6]);
    expect(run.refuse('run poll').succeed('compensate hold').compact().result.status).toBe('aborted');
  });

  test('catches up once the run is past its point of no return, and then refuses an undo', () => {
    const plan = (step) =>
      parallel(
        counting(step, 12, () => [optional(step.compensatable('book'))]),
        optional(step.pivot('charge')),
      );
    const run = new CoreRun(plan, { roundsKept: 2 });
    repeat(8, () => run.succeed('run book'));
    expect(rounds(run)).toHaveLength(9);
    expect(rounds(run.succeed('run charge', 'run book'))).toEqual([8, 9]);
    expect(run.compact().state.forgotEffects).toBe(true);
  });

  test('keeps a round in which a late success would count for one retention, and forgets those after it', () => {
    const declined = () => {
      const run = billing({ retention: HOUR }).pend('run bill', 'first').decline('first');
      repeat(5, () => run.succeed('run bill'));
      return run;
    };
    expect(rounds(declined())).toEqual([0, 5, 6]);
    expect(declined().compact().complete('first').status).toBe('stuck');
    expect(rounds(declined().wait(HOUR).succeed('run bill'))).toEqual([6, 7]);
  });

  test('leaves nothing behind of the signals, listeners and tokens of a round', () => {
    const body = (step) => () => [
      optional(race(step.signal('add', { payload }), step.signal('never', { payload }))),
      step.retriable('ship'),
    ];
    const run = new CoreRun((step) => counting(step, -1, body(step)), { roundsKept: 2 });
    const sizes = () => {
      repeat(10, () =>
        run.signal('add', 'x').pend('run ship', `${run.dispatched.length}`).complete(`${run.dispatched.length}`),
      );
      const { nodes, tokens, signals, valueBytes } = run.state;
      return [nodes.length, tokens.size, signals.mailboxes.get('never').listeners.size, valueBytes];
    };
    sizes();
    expect(sizes()).toEqual(sizes());
    expect(run.compact().state.signals.messages.size).toBe(1);
  });

  test('drops the payloads that were meant for a round and not taken', () => {
    const body = (step) => () => [race(step.signal('go', { payload }), step.signal('other', { payload }))];
    const run = new CoreRun((step) => counting(step, -1, body(step)), { roundsKept: 2 });
    repeat(10, (round) => run.signal('go').signal('other', 'late', [round]));
    expect(run.compact().state.signals.messages.size).toBe(2);
  });

  test('keeps a payload that a forgotten round gave back, behind one that another item took meanwhile', () => {
    const body = (step) => () => [
      race(
        sequence(step.signal('job', { payload }), step.signal('done', { payload })),
        step.signal('skip', { payload }),
      ),
      step.signal('rest', { payload }),
    ];
    const plan = (step) => step.each('workers', { over: () => [0, 1], plan: () => counting(step, -1, body(step)) });
    const run = new CoreRun(plan, { roundsKept: 1 });
    run.signal('job', 'first').signal('job', 'second').signal('skip', 0, [0]);
    run.signal('job', 'own', [0]).signal('rest', 0, [0]).compact();
    const { messages, head } = run.state.signals.mailboxes.get('job').queues.get('');
    expect(messages.slice(head).map((message) => decode(message.payload))).toEqual(['first']);
  });

  test('gives the items of an each the same ids after a compaction', () => {
    const body = (step) => () => [step.each('all', { over: () => [0], plan: () => step.read('look') })];
    const run = new CoreRun((step) => counting(step, 10, body(step)), { roundsKept: 2 });
    repeat(10, () => run.compact().succeed('run look'));
    expect(run.result.output).toBe(10);
  });
});

describe('a race in a loop', () => {
  /** Its state is the list of what its rounds have returned. It begins when `open` has succeeded. */
  const cart = (members, options) =>
    new CoreRun((step) => {
      const loop = step.loop('cart', {
        from: () => [],
        until: (seen) => seen.at(-1) === 'checkout',
        plan(seen) {
          const got = race(...members(step), step.signal('checkout', { payload }));
          return sequence(
            got,
            step.compute('next', { needs: { seen, got }, value: ({ needs }) => [...needs.seen, needs.got] }),
          );
        },
      });
      return sequence(step.read('open'), loop);
    }, options);
  const add = ({ signal }) => signal('add', { payload });

  test('sees every signal once, in the order sent, whatever its name', () => {
    const run = cart((step) => [add(step), step.signal('remove', { payload })], { roundsKept: 1 });
    run.signal('remove', 'r1').signal('add', 'a1').signal('add', 'a2').signal('remove', 'r2');
    run.signal('checkout', 'checkout').signal('add', 'too late').succeed('run open');
    expect(run.compact().result.output).toEqual(['r1', 'a1', 'a2', 'r2', 'checkout']);
  });

  test('lets a member finish its work on a payload before it offers the next', () => {
    const run = cart((step) => [sequence(add(step), step.compensatable('reserve'))]);
    run.signal('add').signal('add').signal('checkout', 'checkout').succeed('run open');
    run.restart().succeed('run reserve').restart().succeed('run reserve');
    expect(run.result.output).toEqual(['RESERVE', 'RESERVE', 'checkout']);
  });

  test('holds the next payload back while a member is told to retry later', () => {
    const run = cart((step) => [sequence(add(step), step.compensatable('reserve'))]);
    run.signal('add').signal('checkout', 'checkout').succeed('run open');
    run.answer('run reserve', { type: 'deferred', after: 1000 }).restart().wait(1000).succeed('run reserve');
    expect(run.result.output).toEqual(['RESERVE', 'checkout']);
  });

  test('holds the next payload back while a member waits for another run', () => {
    let isLocked = true;
    const ask = (_run, step) => (isLocked && step.plan.name === 'reserve' ? { run: 'other', domain: 'shop' } : 'go');
    const run = cart((step) => [sequence(add(step), step.compensatable('reserve'))], {
      admission: { ask, stepDecided() {} },
    });
    run.signal('add').signal('checkout', 'checkout').succeed('run open');
    isLocked = false;
    expect(run.restart().succeed('run reserve').result.output).toEqual(['RESERVE', 'checkout']);
  });

  test('waits for a member whose work on a payload is pending', () => {
    const run = cart((step) => [sequence(add(step), step.compensatable('reserve'))]).succeed('run open');
    run.signal('add').pend('run reserve', 'stock').signal('checkout', 'checkout');
    expect(run.complete('stock', 'reserved').result.output).toEqual(['reserved', 'checkout']);
  });

  test('waits for a member that is on its way to an older payload', () => {
    const run = cart((step) => [sequence(step.read('price'), add(step))]);
    run.signal('add', 'a1').signal('checkout', 'checkout').succeed('run open', 'run price', 'run price');
    expect(run.result.output).toEqual(['a1', 'checkout']);
  });

  test('gives back what a losing member took, in its place', () => {
    const run = cart(
      (step) => [sequence(add(step), step.signal('confirm', { payload })), step.signal('poke', { payload })],
      { roundsKept: 1 },
    );
    run.succeed('run open').signal('add', 'a1').signal('add', 'a2').signal('poke', 'poke').compact();
    expect(
      run.state.nodes.filter((node) => node.message && node.status === 'succeeded').map(({ output }) => output),
    ).toContain(encode('a1'));
    run
      .signal('confirm', 'c1')
      .signal('confirm', 'c2')
      .compact()
      .signal('confirm', 'c3')
      .signal('checkout', 'checkout');
    expect(run.result.output).toEqual(['poke', 'c1', 'c2', 'checkout']);
  });

  test('does not give back what a member took before it failed', () => {
    const run = cart((step) => [sequence(add(step), step.compensatable('reserve'))]);
    run.succeed('run open').signal('add').refuse('run reserve').signal('checkout', 'checkout');
    expect(run.result.output).toEqual(['checkout']);
  });

  test('has a payload beat a sleep that ended after it was sent', () => {
    const run = cart((step) => [step.sleep('idle', { until: new Date(START) }), add(step)]);
    run.signal('add', 'a1').signal('checkout', 'checkout').wait(HOUR).succeed('run open');
    expect(run.result.output).toEqual(['a1', 'checkout']);
  });

  test('has a sleep beat a payload that was sent after it ended, though its timer is late', () => {
    const run = cart((step) => [step.sleep('idle', { duration: '1h' })]).succeed('run open');
    run.now += 2 * HOUR;
    expect(run.signal('checkout', 'checkout').result.output).toEqual([undefined, 'checkout']);
  });
});

describe('a signal for one item', () => {
  const parcels = (step) =>
    step.each('parcels', { over: () => [0, 1, 2], plan: () => step.signal('scan', { payload }) });

  test('goes to that item, and one for none to any', () => {
    const run = new CoreRun(parcels).signal('scan', 'C', [2]).restart().signal('scan', 'any').signal('scan', 'B', [1]);
    expect(run.restart().result.output).toEqual(['any', 'B', 'C']);
  });

  test('leaves a payload for any to another item, though this one was told of it first', () => {
    const members = (step) => [
      sequence(step.signal('prepare', { payload }), step.read('work'), step.signal('never', { payload })),
      step.signal('job', { payload }),
    ];
    const plan = (step) =>
      step.each('workers', { over: () => [0, 1], plan: () => counting(step, 1, () => [race(...members(step))]) });
    const run = new CoreRun(plan).signal('prepare', 0, [0]).signal('job', 'any').signal('job', 'own', [0]);
    expect(run.succeed('run work').result.output).toEqual([1, 1]);
  });

  test('is kept for an item that is yet to be made, which takes its own first', () => {
    const run = new CoreRun((step) => sequence(step.read('list'), parcels(step)));
    run.signal('scan', 'any').signal('scan', 'A', [0]).signal('scan', 'C', [2]).succeed('run list');
    expect(run.restart().result.output).toEqual(['A', 'any', 'C']);
  });
});
