import { firstOf, sequence } from 'amends';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { HOUR } from '../../src/time/duration.js';
import { held, refuse, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const START = '2027-01-01T00:00Z';
const payload = z.string();

async function started(plan, options, startOptions) {
  const scripted = script(plan, options);
  const rig = virtualEngine(START, [scripted.workflow]);
  await rig.open();
  await rig.start('script', 'input', { id: 'run', ...startOptions });
  await rig.pass(1);
  const run = (act) => rig.on('run', act);
  const signal = async (name, value, id) => (await run((handle) => handle.signal(name, value, { id }))).status;
  return Object.assign(rig, scripted, { run, signal });
}

const parcels = ({ each, signal }) => each('parcels', { over: () => [0, 1], plan: () => signal('scan', { payload }) });

describe('a signal with options', () => {
  test('counts once for each id, through a restart and after the end', async () => {
    const rig = await started(parcels);
    const twice = await rig.run((run) => Promise.all([1, 2].map(() => run.signal('scan', 'first', { id: 'a' }))));
    expect(twice).toEqual([{ status: 'delivered' }, { status: 'repeated' }]);
    await rig.close();
    await rig.open();
    expect([await rig.signal('scan', 'again', 'a'), await rig.signal('scan', 'second', 'b')]).toEqual([
      'repeated',
      'delivered',
    ]);
    expect((await rig.run((run) => run.result())).output).toEqual(['first', 'second']);
    expect([await rig.signal('scan', 'again', 'b'), await rig.signal('scan', 'third', 'c')]).toEqual([
      'repeated',
      'unused',
    ]);
    await expect(rig.run((run) => run.signal('scan', 'third'))).rejects.toMatchObject({ name: 'RunStateError' });
  });

  test('is kept while a step may yet take it, and is otherwise unused', async () => {
    const rig = await started((step) =>
      sequence(step.signal('open', { payload }), parcels(step), step.signal('close', { payload })),
    );
    const statuses = [];
    for (const name of ['close', 'close', 'scan[7]', 'open', 'open', 'scan[2]', 'scan[1]', 'scan[1]'])
      statuses.push(await rig.signal(name, name));
    expect(statuses).toEqual(['kept', 'unused', 'kept', 'delivered', 'unused', 'unused', 'delivered', 'unused']);
    expect((await rig.run((run) => run.describe())).steps).toMatchObject({
      'scan[0]': { state: 'waiting' },
      'scan[1]': { output: 'scan[1]' },
    });
    expect((await rig.run((run) => run.history())).findLast(({ type }) => type === 'signalled').step).toBe('scan[1]');
  });

  test('that is turned away leaves its id free', async () => {
    const rig = await started(parcels);
    await expect(rig.signal('scan', 1, 'a')).rejects.toMatchObject({ name: 'InvalidInputError' });
    for (const name of ['scan[0][0]', 'scan[-1]', 'parcels'])
      await expect(rig.signal(name, 'x', 'a')).rejects.toThrow('has no signal');
    await expect(rig.signal('scan', 'x', 42)).rejects.toThrow("A signal's id must be text");
    expect(await rig.signal('scan', 'x', 'a')).toBe('delivered');
  });

  test('gets its first answer again if its request is repeated', async () => {
    const rig = await started(parcels);
    const send = () =>
      rig.settle(rig.service().signal({ id: 'run', token: 'one', name: 'scan', payload: 'x', options: { id: 'a' } }));
    expect([await send(), await send()]).toEqual([{ status: 'delivered' }, { status: 'delivered' }]);
  });
});

test('signals that are sent together keep their order, though the check of the first takes longer', async () => {
  const slow = held();
  const checked = payload.refine(async (text) => text !== 'first' || slow());
  const rig = await started(({ each, signal }) =>
    each('parcels', { over: () => [0, 1], plan: () => signal('scan', { payload: checked }) }),
  );
  const sent = Promise.all(['first', 'second'].map((text) => rig.engine.run('run').signal('scan', text)));
  await rig.pass(1);
  slow.succeed(true);
  await rig.settle(sent);
  expect((await rig.run((run) => run.result())).output).toEqual(['first', 'second']);
});

describe('outputOf', () => {
  test('resolves once the step has succeeded, and still does after it has been undone', async () => {
    const charge = held();
    const rig = await started(({ compensatable, pivot }) =>
      sequence(compensatable('reserve'), pivot('charge', { run: charge })),
    );
    const ofCharge = rig.engine
      .run('run')
      .outputOf('charge')
      .catch((error) => error);
    expect(await rig.run((run) => run.outputOf('reserve'))).toBe('RESERVE');
    charge.refuse();
    expect(await rig.settle(ofCharge)).toMatchObject({
      name: 'RunStateError',
      message: '"charge" of run "run" will have no output: No.',
    });
    await rig.run((run) => run.result());
    expect(await rig.run((run) => run.outputOf('reserve'))).toBe('RESERVE');
  });

  test('waits for an item that is yet to be made, and rejects for one that never is', async () => {
    const rig = await started((step) => sequence(step.signal('open', { payload }), parcels(step)));
    const [one, other] = ['scan[1]', 'scan[2]'].map((name) =>
      rig.engine
        .run('run')
        .outputOf(name)
        .catch(({ name }) => name),
    );
    await rig.signal('open', '');
    expect(await rig.settle(other)).toBe('RunStateError');
    await rig.signal('scan[1]', 'B');
    expect(await rig.settle(one)).toBe('B');
  });

  test('rejects for a step that the plan has passed over, or does not have', async () => {
    const rig = await started((step) =>
      sequence(firstOf(step.read('a', { run: refuse }), step.read('b'), step.read('c')), parcels(step)),
    );
    for (const [name, message] of [
      ['c', 'gone another way'],
      ['scann', 'Did you mean "scan"?'],
      ['scan', 'Name one, as "scan[0]"'],
    ]) {
      await expect(rig.run((run) => run.outputOf(name))).rejects.toThrow(message);
    }
  });

  test('stops waiting at its signal', async () => {
    const rig = await started(parcels);
    const stop = new AbortController();
    const output = rig.engine.run('run').outputOf('scan[0]', { signal: stop.signal });
    stop.abort(new Error('Enough.'));
    await expect(rig.settle(output)).rejects.toThrow('Enough.');
  });
});

test('a run with "at" is stored now, keeps its signals, and begins then', async () => {
  const plan = ({ signal, read }) => sequence(signal('go', { payload }), read('a'));
  const rig = await started(plan, { deadline: '1m' }, { at: '2027-01-01T02:00:00Z' });
  expect(await rig.signal('go', 'now')).toBe('kept');
  await rig.close();
  await rig.open();
  await rig.pass(HOUR);
  expect(await rig.run((run) => run.describe())).toMatchObject({
    status: 'waiting',
    reason: 'It begins at 2027-01-01T02:00:00.000Z.',
  });
  expect(await rig.run((run) => run.result())).toMatchObject({
    status: 'committed',
    endedAt: new Date('2027-01-01T02:00:00Z'),
  });
  await expect(rig.engine.start('script', 1, { at: 'tomorrow' })).rejects.toThrow('the "at" of start()');
});
