import { sequence } from 'amends';
import { domain, keyLocks, siteQueue } from 'amends/isolation';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { HOUR } from '../../src/time/duration.js';
import { script } from '../support/script.js';
import { opened, START } from './opened.js';

const EVICTING = { memoryLimits: { idleBytes: 0, busyBytes: 0, minBusyRunBytes: 0 } };
const inHours = (hours) => ({ at: new Date(START + hours * HOUR) });

function writer(policy, touches = () => ['k']) {
  const plan = (step) =>
    sequence(step.compensatable('write', { site: 's', touches }), step.signal('go', { payload: z.any() }));
  const scripted = script(plan, { isolate: domain('bank', { sites: ['s'], policy }) });
  return { ...scripted, order: () => scripted.seen('run write').map(({ runId }) => runId) };
}

describe.each([keyLocks(), siteQueue()])('under $name, a run that is started for later', (policy) => {
  test.for([{}, EVICTING])('holds up nobody until it begins, and then takes its turn (%j)', async (options) => {
    const flow = writer(policy);
    const rig = await opened([flow], options);
    const restart = () => rig.close().then(() => rig.open());
    await rig.begin(flow, 'later', inHours(1));
    await restart();
    await rig.begin(flow, 'before');
    await rig.pass(HOUR);
    await rig.begin(flow, 'after');
    await restart();
    expect(flow.order()).toEqual(['before']);
    await rig.go('before');
    expect(flow.order()).toEqual(['before', 'later']);
    for (const id of ['later', 'after']) await rig.go(id);
    expect(await rig.statuses('later', 'after')).toEqual(['committed', 'committed']);
    expect(await rig.keys('o')).toEqual([]);
  });

  test('keeps the order of the times that passed while the engine was closed', async () => {
    const flow = writer(policy);
    const rig = await opened([flow]);
    await rig.begin(flow, 'second', inHours(2));
    await rig.begin(flow, 'first', inHours(1));
    await rig.close();
    await rig.pass(3 * HOUR);
    await rig.open();
    await rig.go('first');
    expect(flow.order()).toEqual(['first', 'second']);
  });

  test('leaves nothing behind if it is cancelled first', async () => {
    const flow = writer(policy);
    const rig = await opened([flow]);
    await rig.begin(flow, 'later', inHours(1));
    await rig.on('later', (run) => run.cancel());
    expect([await rig.statuses('later'), await rig.keys('o'), flow.calls]).toEqual([['aborted'], [], []]);
  });
});

test('a broken touches is refused at the start', async () => {
  const flow = writer(keyLocks(), () => 'k');
  const rig = await opened([flow]);
  await expect(rig.begin(flow, 'later', inHours(1))).rejects.toMatchObject({ name: 'InvalidInputError' });
  expect(await rig.ids()).toEqual([]);
});
