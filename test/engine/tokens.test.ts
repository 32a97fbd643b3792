import { pending, sequence } from 'amends';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { DAY, HOUR, MINUTE } from '../../src/time/duration.js';
import { held, refuse, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const START = '2027-01-01T00:00Z';
const Receipt = z.object({ cents: z.number(), at: z.date().optional() });
const paid = { output: { cents: 500, at: new Date(0) } };
const declined = { refused: 'Declined.' };
const contradiction = { name: 'RunStateError', message: expect.stringContaining('because it has succeeded') };

/** A run's token is its input. With `gate`, the handler returns only once that has. */
async function shop({ gate, retention, plan, ...options } = {}) {
  const run = async ({ input }) => (await gate?.(), pending(input, { timeout: '30 days' }));
  const charge = ({ pivot }) => pivot('charge', { output: Receipt, run, ...options });
  const scripted = script(plan ?? ((step) => sequence(step.compensatable('reserve'), charge(step))));
  const rig = virtualEngine(START, [scripted.workflow]);
  await rig.open({ retention });
  return Object.assign(rig, scripted, {
    async order(id, token = id) {
      await rig.start('script', token, { id });
      await rig.pass(1);
    },
    async complete(token, outcome) {
      const { status } = await rig.settle(rig.engine.complete(token, outcome));
      await rig.pass(1);
      return status;
    },
    async restart() {
      await rig.close();
      await rig.open({ retention });
    },
    status: (id) => rig.on(id, (run) => run.status()),
    result: (id) => rig.on(id, (run) => run.result()),
  });
}

test('an outcome is applied once, after a restart, with its schema', async () => {
  const rig = await shop();
  await rig.order('a');
  await rig.restart();
  expect(await rig.on('a', (run) => run.describe())).toMatchObject({
    status: 'waiting',
    input: 'a',
    steps: {
      reserve: { state: 'succeeded', output: 'RESERVE' },
      charge: { state: 'awaiting', token: 'a', key: rig.seen('run charge')[0].key },
    },
  });
  const twice = [
    rig.engine.complete('a', { output: { ...paid.output, stray: 1 } }),
    rig.engine.complete('a', { output: { cents: 1 } }),
  ];
  expect(await rig.settle(Promise.all(twice))).toEqual([{ status: 'applied' }, { status: 'repeated' }]);
  expect((await rig.result('a')).output).toEqual(paid.output);
  expect(await rig.complete('a', paid)).toBe('repeated');
  expect(rig.calls).toEqual(['run reserve', 'run charge']);
});

test('a refusal after a success is an error, and is noted in the history of the ended run', async () => {
  const rig = await shop();
  await rig.order('a');
  await rig.complete('a', paid);
  await expect(rig.complete('a', declined)).rejects.toMatchObject(contradiction);
  await rig.restart();
  await expect(rig.complete('a', declined)).rejects.toMatchObject(contradiction);
  const history = await rig.on('a', (run) => run.history());
  expect(history.filter(({ type }) => type === 'completed')).toMatchObject([
    { token: 'a', ...paid },
    { error: { message: 'Declined.' } },
  ]);
  expect([await rig.status('a'), await rig.ids({ status: 'committed' })]).toEqual(['committed', ['a']]);
});

test('a success after a refusal reopens the run, and tells of that', async () => {
  const rig = await shop();
  await rig.order('a');
  expect([await rig.complete('a', declined), await rig.complete('a', declined)]).toEqual(['applied', 'repeated']);
  expect(rig.seen('compensate reserve')[0].cause).toMatchObject({
    name: 'Refusal',
    message: 'Declined.',
    step: 'charge',
  });
  expect([await rig.complete('a', paid), await rig.status('a')]).toEqual(['applied', 'stuck']);
});

test.for([
  ['fails its schema', { cents: 'many' }, 'fails its schema'],
  ['fails ensures', { cents: -1 }, '"ensures" of "charge" is false'],
])('an output that %s has happened all the same', async ([, output, message]) => {
  const rig = await shop({ ensures: ({ output }) => output.cents > 0 });
  await rig.order('a');
  expect(await rig.complete('a', { output })).toBe('applied');
  expect(await rig.on('a', (run) => run.describe())).toMatchObject({
    status: 'stuck',
    reason: expect.stringContaining(message),
  });
});

describe('an outcome that outruns its handler', () => {
  async function early(options) {
    const gate = held();
    const rig = await shop({ gate, timeout: '10 days', ...options });
    await rig.order('a');
    const answer = async () => {
      gate.succeed();
      await rig.pass(1);
    };
    return Object.assign(rig, { answer });
  }

  test('is kept, and applied in the batch of the answer', async () => {
    const rig = await early();
    expect([await rig.complete('a', paid), await rig.complete('a', paid)]).toEqual(['kept', 'repeated']);
    const write = vi.spyOn(rig.log, 'write');
    await rig.answer();
    expect(write).toHaveBeenCalledOnce();
    expect((await rig.result('a')).output).toEqual(paid.output);
    expect(await rig.keys('ky')).toEqual([]);
  });

  test('survives a restart, and is applied to the attempt after that', async () => {
    const rig = await early();
    await rig.complete('a', declined);
    await rig.restart();
    await rig.answer();
    expect((await rig.result('a')).error.message).toBe('Declined.');
  });

  test.for([
    [[declined, paid], 'kept'],
    [[paid, declined], 'RunStateError'],
  ])('and is contradicted counts as a success (%#)', async ([[first, second], answer]) => {
    const rig = await early();
    await rig.complete('a', first);
    expect(await rig.complete('a', second).catch(({ name }) => name)).toBe(answer);
    await rig.answer();
    expect(await rig.status('a')).toBe('committed');
  });

  test('and cannot be stored is turned away, since a schema may make plain data of it later', async () => {
    const rig = await early();
    const output = { cents: 1, retry() {} };
    await expect(rig.complete('a', { output })).rejects.toMatchObject({ name: 'InvalidInputError' });
    await rig.answer();
    expect([await rig.complete('a', { output }), await rig.status('a')]).toEqual(['applied', 'committed']);
  });

  test.for([undefined, HOUR])('lasts for 24 hours (retention %s)', async (retention) => {
    const rig = await early({ retention });
    await rig.complete('a', paid);
    await rig.pass(DAY - MINUTE);
    expect(await rig.complete('a', paid)).toBe('repeated');
    await rig.pass(3 * MINUTE);
    await rig.answer();
    expect([await rig.status('a'), await rig.keys('ky')]).toEqual(['waiting', []]);
  });

  test('is turned away at the cap, which evicts nothing, until others have expired', async () => {
    const rig = await early();
    const large = { output: 'x'.repeat(2_000_000) };
    await rig.complete('a', paid);
    let kept = 0;
    const fill = async () => {
      for (;;) await rig.complete(`stray ${kept++}`, large);
    };
    await expect(fill()).rejects.toMatchObject({ name: 'OverloadedError' });
    expect(kept).toBe(135);
    await rig.restart();
    await expect(rig.complete('more', large)).rejects.toMatchObject({ name: 'OverloadedError' });
    await rig.answer();
    expect((await rig.result('a')).status).toBe('committed');
    await rig.pass(DAY);
    expect(await rig.complete('more', large)).toBe('kept');
  });
});

test("a step that uses another run's token is stuck, and the outcome goes to the first", async () => {
  const rig = await shop();
  await Promise.all([rig.order('a', 'same'), rig.order('b', 'same')]);
  await rig.complete('same', paid);
  expect(await rig.status('a')).toBe('committed');
  expect((await rig.on('b', (run) => run.describe())).reason).toContain('belongs to a step of run "a"');
});

test('a token is free, and leaves the log, once its run has been deleted', async () => {
  const rig = await shop({ retention: HOUR });
  await rig.order('a', 'same');
  await rig.pass(3 * HOUR);
  await rig.complete('same', paid);
  await rig.pass(HOUR + 2 * MINUTE);
  await rig.order('b', 'same');
  expect([await rig.complete('same', paid), await rig.status('b')]).toEqual(['applied', 'committed']);
  await rig.pass(3 * HOUR);
  expect(await rig.keys('txrs')).toEqual([]);
});

test('an outcome whose run is deleted while its output is checked is kept, as for any unknown token', async () => {
  const slow = held();
  const rig = await shop({ retention: HOUR, output: Receipt.refine(async () => slow()) });
  await rig.order('a');
  await rig.pass(HOUR / 2);
  await rig.complete('a', declined);
  await rig.pass(HOUR - MINUTE);
  const answer = rig.engine.complete('a', paid);
  await rig.pass(3 * MINUTE);
  slow.succeed(true);
  expect([await rig.settle(answer), await rig.ids()]).toEqual([{ status: 'kept' }, []]);
});

test('a refusal frees the token of a step that never gives up', async () => {
  const run = () => pending('parcel');
  const rig = await shop({
    plan: ({ retriable }) => retriable('ship', { run, retry: { delay: '1m', maxDelay: '1m' } }),
  });
  await rig.order('a');
  expect([await rig.complete('parcel', declined), await rig.complete('parcel', declined)]).toEqual([
    'applied',
    'repeated',
  ]);
  await rig.order('b');
  expect([await rig.complete('parcel', paid), await rig.status('b')]).toEqual(['applied', 'committed']);
  await rig.pass(2 * MINUTE);
  expect((await rig.on('a', (run) => run.describe())).reason).toContain('belongs to a step of run "b"');
});

test('the history of a step that is pending and times out for ever stays bounded', async () => {
  const run = () => pending('parcel', { timeout: '1m' });
  const rig = await shop({ plan: ({ retriable }) => retriable('ship', { run }) });
  await rig.order('a');
  await rig.pass(5 * HOUR);
  await rig.restart();
  expect((await rig.on('a', (run) => run.history())).length).toBeLessThan(60);
  expect([await rig.complete('parcel', paid), await rig.status('a')]).toEqual(['applied', 'committed']);
});

test('a cancel is pending while a pivot is, also in a child', async () => {
  const child = script(({ pivot }) => pivot('charge', { run: ({ input }) => pending(input) }), { name: 'payment' });
  const parent = script(({ child: run }) => run('pay', { workflow: child.workflow, input: ({ input }) => input }));
  const rig = virtualEngine(START, [parent.workflow, child.workflow]);
  await rig.open();
  for (const [workflow, step] of [
    ['payment', '"charge"'],
    ['script', '"pay/charge"'],
  ]) {
    await rig.start(workflow, workflow, { id: workflow });
    await rig.pass(1);
    expect(await rig.on(workflow, (run) => run.cancel())).toEqual({
      status: 'pending',
      message: expect.stringContaining(step),
    });
    await rig.settle(rig.engine.complete(workflow, declined));
    expect((await rig.on(workflow, (run) => run.result())).status).toBe('aborted');
  }
});

test("the undo of a child's step is told what dropped the child", async () => {
  const child = script(({ compensatable }) => compensatable('book'), { name: 'booking' });
  const parent = script((step) =>
    sequence(step.child('trip', { workflow: child.workflow, input: 1 }), step.read('check', { run: refuse })),
  );
  const rig = virtualEngine(START, [parent.workflow]);
  await rig.open();
  await rig.settle((await rig.start('script', 1)).result());
  expect(child.seen('compensate book')[0].cause).toMatchObject({ name: 'Refusal', step: 'check' });
});

test('a read cannot be pending, and neither can a part of an output', async () => {
  for (const [kind, run, message] of [
    ['read', () => pending('a'), 'is a read'],
    ['compensatable', () => ({ later: pending('a') }), 'later'],
  ]) {
    const rig = await shop({ plan: (step) => step[kind]('a', { run }) });
    await rig.order('a');
    expect((await rig.result('a')).error).toMatchObject({
      name: 'InvalidOutputError',
      message: expect.stringContaining(message),
    });
  }
});

test.for([
  [() => pending(''), 'must be text of 1 to 200 characters'],
  [() => pending('x'.repeat(201)), 'but it is longer'],
  [() => pending(42), 'but it is 42'],
  [() => pending('a', { timeOut: '1h' }), 'Did you mean "timeout"?'],
  [() => pending('a', { timeout: 0 }), 'longer than 0'],
])('pending() names a bad argument (%#)', ([call, message]) => {
  expect(call).toThrow(message);
});

test('complete() names a bad argument, and keeps nothing', async () => {
  const rig = await shop();
  for (const args of [
    [undefined, paid],
    ['a'],
    ['a', {}],
    ['a', { ...paid, ...declined }],
    ['a', { refused: false }],
    ['a', { result: 1 }],
  ]) {
    await expect(rig.engine.complete(...args)).rejects.toMatchObject({ name: 'InvalidOptionError' });
  }
  expect(await rig.keys('ky')).toEqual([]);
});
