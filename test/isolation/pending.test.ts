import { parallel, pending, sequence } from 'amends';
import { domain, keyLocks, siteQueue } from 'amends/isolation';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { script, untilAborted } from '../support/script.js';
import { opened } from './opened.js';

const byRun =
  (prefix, timeout?) =>
  ({ runId }) =>
    pending(`${prefix} ${runId}`, { timeout });

describe.each([keyLocks(), siteQueue()])('under $name', (policy) => {
  test('a pending step holds its site until its outcome, and then its pending undo does', async () => {
    const options = { site: 's', run: byRun('pay'), compensate: byRun('refund') };
    const flow = script((step) => step.compensatable('pay', options), {
      isolate: domain('bank', { sites: ['s'], policy }),
    });
    const rig = await opened([flow]);
    for (const id of ['one', 'two']) await rig.begin(flow, id);
    await rig.close();
    await rig.open();
    await rig.complete('pay one', { refused: 'No.' });
    expect(flow.calls).toEqual(['run pay', 'compensate pay']);
    await rig.complete('refund one', { output: undefined });
    await rig.complete('pay two', { output: 'paid' });
    expect(await rig.statuses('one', 'two')).toEqual(['aborted', 'committed']);
  });
});

const crossing = (plan) =>
  [
    ['s', 't'],
    ['t', 's'],
  ].map(([first, second]) => script((step) => plan(step, first, second), { name: first }));

test('a prepared step that is pending counts as held, so a deadlock on its locks is ended', async () => {
  const flows = crossing((step, first, second) =>
    parallel(
      step.prepared('hold', { site: first, prepare: byRun('hold') }),
      step.compensatable('write', { site: second, run: untilAborted, timeout: '1h' }),
    ),
  );
  const rig = await opened(flows);
  for (const [place, id] of ['one', 'two'].entries()) await rig.begin(flows[place], id);
  await rig.pass(3000);
  expect(await rig.statuses('one', 'two')).toEqual(['running', 'aborted']);
});

test('steps whose outcomes are overdue are not taken for a deadlock', async () => {
  const retry = { delay: '1h', maxDelay: '1h' };
  const flows = crossing((step, first, second) =>
    sequence(
      step.prepared('hold', { site: first }),
      step.compensatable('write', { site: second, run: byRun('write', '1s'), retry }),
      step.signal('go', { payload: z.any() }),
    ),
  );
  const rig = await opened(flows);
  for (const [place, id] of ['one', 'two'].entries()) await rig.begin(flows[place], id);
  await rig.pass(10_000);
  expect(await rig.statuses('one', 'two')).toEqual(['running', 'running']);
});
