import { optional, pending, race, sequence } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { DAY, HOUR, MINUTE } from '../../src/time/duration.js';
import { script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const START = '2027-01-01T00:00Z';
const retention = DAY;

/** A run `loop` that counts its rounds up to its input, each of which runs `body` first. */
async function looping(rounds, body, options) {
  const scripted = script((step) =>
    step.loop('count', {
      from: ({ input }) => ({ count: 0, rounds: input }),
      until: ({ count, rounds }) => count === rounds,
      max: Infinity,
      plan(state) {
        const value = ({ needs }) => ({ ...needs.state, count: needs.state.count + 1 });
        return sequence(...body(step, state), step.compute('next', { needs: { state }, value }));
      },
    }),
  );
  const rig = virtualEngine(START, [scripted.workflow], options);
  await rig.open({ retention });
  await rig.start('script', rounds, { id: 'loop' });
  await rig.pass(0);
  return Object.assign(rig, scripted, {
    run: (act) => rig.on('loop', act),
    async restart() {
      await rig.close();
      await rig.open({ retention });
    },
    async storedChars() {
      return (await rig.log.scan({ gte: 'a', lt: '{' })).reduce(
        (sum, [key, value]) => sum + key.length + value.length,
        0,
      );
    },
  });
}

const minute = (step) => step.sleep('minute', { duration: '1m' });

test('history, kept and describe show the last 100 rounds', async () => {
  const rig = await looping(450, (step) => [step.retriable('bill')]);
  const { output, kept } = await rig.run((run) => run.result());
  await rig.restart();
  const last = Array.from({ length: 100 }, (_, index) => 350 + index);
  expect([output.count, Object.keys(kept)]).toEqual([450, last.map((round) => `bill[${round}]`)]);
  const history = await rig.run((run) => run.history());
  expect(history.filter(({ type }) => type === 'round').map(({ round }) => round)).toEqual(last);
  expect(Object.keys((await rig.run((run) => run.describe())).steps)).toHaveLength(201);
  expect(new Set(rig.seen('run bill').map(({ key }) => key)).size).toBe(450);
  await expect(rig.run((run) => run.outputOf('bill[3]'))).rejects.toThrow('forgotten');
  await expect(rig.run((run) => run.undo())).rejects.toMatchObject({ name: 'RunStateError' });
});

test('a loop whose rounds need no task lets other runs go on, and goes on after a restart', async () => {
  const rig = await looping(3000, () => []);
  await rig.restart();
  expect((await rig.run((run) => run.result())).output.count).toBe(3000);
  expect((await rig.keys('r')).length).toBeLessThan(5);
});

test('the log stops growing once a retention has passed, with tokens, signals and children in every round', async () => {
  const child = script(({ retriable }) => retriable('ship'), { name: 'child' });
  const body = (step, state) => [
    step.signal('go', { payload: z.any() }),
    step.retriable('pay', { needs: { state }, run: ({ needs }) => pending(`pay ${needs.state.count}`) }),
    step.child('ship', { workflow: child.workflow, input: 1 }),
  ];
  const rig = await looping(-1, body, { roundsKept: 4 });
  let round = 0;
  const sizeAfter = async (days) => {
    for (const end = round + days * 24; round < end; round++) {
      await rig.run((run) => run.signal('go', round, { id: `go ${round}` }));
      await rig.settle(rig.engine.complete(`pay ${round}`, { output: round }));
      await rig.pass(HOUR);
    }
    return rig.storedChars();
  };
  const early = await sizeAfter(4);
  await rig.restart();
  expect(await sizeAfter(6)).toBeLessThan(early * 1.1);

  // A round of 20 hours ago has long been forgotten, and one of three days ago has expired.
  const [recent, old] = [round - 20, round - 72];
  expect(await rig.run((run) => run.signal('go', 0, { id: `go ${recent}` }))).toEqual({ status: 'repeated' });
  expect(await rig.settle(rig.engine.complete(`pay ${recent}`, { output: 0 }))).toEqual({ status: 'repeated' });
  await expect(rig.settle(rig.engine.complete(`pay ${recent}`, { refused: true }))).rejects.toMatchObject({
    name: 'RunStateError',
  });
  expect(await rig.settle(rig.engine.complete(`pay ${old}`, { output: 0 }))).toEqual({ status: 'kept' });
  const keys = [old, recent, round - 1].map((index) => rig.seen('run pay')[index].key);
  expect(await rig.settle(rig.engine.expiredKeys(keys))).toEqual(keys.slice(0, 1));
  const children = await rig.ids({ workflow: 'child' });
  expect([old, recent].map((index) => children.includes(child.seen('run ship')[index].runId))).toEqual([false, true]);
});

test('nothing is left of a loop that has ended, a retention later', async () => {
  const pay = (step) =>
    step.retriable('pay', { run: ({ key }) => (void rig.engine.complete(key, { output: 1 }), pending(key)) });
  const rig = await looping(20, (step) => [minute(step), pay(step)], { roundsKept: 2 });
  await rig.run((run) => run.result());
  await rig.pass(2 * retention + HOUR);
  expect(await rig.keys('efgiknrstuxy')).toEqual([]);
});

test('a success that comes after its round counts for a retention', async () => {
  const bill = (step, state) =>
    optional(
      step.pivot('bill', {
        needs: { state },
        run: ({ needs }) => (needs.state.count === 1 ? pending('late') : 'paid'),
      }),
    );
  const rig = await looping(-1, (step, state) => [bill(step, state), minute(step)], { roundsKept: 2 });
  await rig.pass(2 * MINUTE);
  await rig.settle(rig.engine.complete('late', { refused: 'Declined.' }));
  await rig.pass(HOUR);
  await rig.restart();
  await rig.settle(rig.engine.complete('late', { output: 'paid' }));
  expect(await rig.run((run) => run.describe())).toMatchObject({
    status: 'stuck',
    reason: expect.stringContaining('"bill[1]"'),
  });
});

test('a token of a forgotten round is not given to another', async () => {
  const run = ({ needs }) => (needs.state.count % 10 === 0 ? pending('same') : 'paid');
  const rig = await looping(-1, (step, state) => [step.retriable('pay', { needs: { state }, run })], { roundsKept: 2 });
  await rig.settle(rig.engine.complete('same', { output: 'paid' }));
  await rig.pass(1);
  expect((await rig.run((run) => run.describe())).reason).toContain('belongs to a step of an earlier round');
});

test('an outcome that a forgotten round cannot take is never said to be applied', async () => {
  const run = ({ needs }) => pending(`mail ${needs.state.count}`, { timeout: '1m' });
  const mail = (step, state) => [step.notify('mail', { needs: { state }, retry: { attempts: 1 }, run })];
  const rig = await looping(-1, mail, { roundsKept: 2 });
  await rig.pass(10 * MINUTE);
  const deliver = () => rig.settle(rig.engine.complete('mail 0', { output: 'sent' }));
  expect([await deliver(), await deliver()]).toEqual([{ status: 'repeated' }, { status: 'repeated' }]);
});

test('the timers of forgotten rounds do not pile up', async () => {
  const wait = (step) => [race(step.signal('go', { payload: z.any() }), step.sleep('year', { duration: '365 days' }))];
  const rig = await looping(-1, wait, { roundsKept: 2 });
  for (let round = 0; round < 50; round++) await rig.run((run) => run.signal('go'));
  const { timers } = await rig.runtime().coordinator.withRun('loop', (run) => run);
  expect([...timers].length).toBeLessThan(8);
});

test('what a loop has forgotten does not count against the cap on bytes', async () => {
  const large = (step) => [step.read('page', { run: () => 'x'.repeat(1000) }), minute(step)];
  const rig = await looping(-1, large, { roundsKept: 2, maxUnfinishedBytes: 50_000 });
  await rig.pass(200 * MINUTE);
  expect((await rig.start('script', 0, { id: 'another' })).id).toBe('another');
});

test('outputOf sees every round of a loop that needs no task', async () => {
  const rig = await looping(1000, () => []);
  await rig.start('script', 1000, { id: 'second', at: new Date(rig.clock.now() + MINUTE) });
  const outputs = Array.from({ length: 300 }, (_, round) => rig.engine.run('second').outputOf(`next[${round}]`));
  expect((await rig.settle(Promise.all(outputs))).map(({ count }) => count - 1)).toEqual([...outputs.keys()]);
});
