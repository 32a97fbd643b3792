import { pending, sequence } from 'amends';
import * as isolation from 'amends/isolation';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { crash, refuse, script } from '../support/script.js';
import { opened } from './opened.js';

const { accessGraph, domain, forbid, keyLocks, marks, polarized, siteGraph, siteQueue, syncPoints } = isolation;
const signal = (step) => step.signal('go', { payload: z.any() });
const scriptsIn = (policy, plans) => {
  const isolate = domain('bank', { sites: ['s', 't'], policy });
  return Object.entries(plans).map(([name, plan]) => script(plan, { name, isolate }));
};
const writeBoth = (step) => sequence(step.compensatable('t', { site: 't' }), step.compensatable('s', { site: 's' }));

describe.each([
  keyLocks(),
  siteGraph(),
  siteQueue({ hold: 'step' }),
  accessGraph(),
  syncPoints(),
  marks(),
  polarized(),
  forbid('serializable'),
])('under $name', (policy) => {
  test.for([
    ['sent', () => 'sent'],
    ['waived with its effect unknown', crash],
    ['dropped while it is pending', () => pending('mail')],
  ])('a run aborts and frees its sites after a notice that is %s', async ([, run]) => {
    const [mailer, writer] = scriptsIn(policy, {
      mailer: (step) =>
        sequence(
          step.compensatable('write', { site: 't' }),
          step.notify('mail', { site: 's', run, retry: { attempts: 1 } }),
          signal(step),
        ),
      writer: writeBoth,
    });
    const rig = await opened([mailer, writer]);
    await rig.begin(mailer, 'mailer');
    await rig.on('mailer', (handle) => handle.cancel());
    await rig.begin(writer, 'writer');
    expect(await rig.statuses('mailer', 'writer')).toEqual(['aborted', 'committed']);
  });
});

test('a notice waits for a reader, as any write does', async () => {
  const [reader, mailer] = scriptsIn(keyLocks(), {
    reader: (step) => sequence(step.read('read', { site: 's' }), signal(step)),
    mailer: (step) => step.notify('mail', { site: 's' }),
  });
  const rig = await opened([reader, mailer]);
  await rig.begin(reader, 'reader');
  await rig.begin(mailer, 'mailer');
  expect(mailer.calls).toEqual([]);
  await rig.go('reader');
  expect(mailer.calls).toEqual(['run mail']);
});

test('a success that comes after a notice was refused takes no site from its holder', async () => {
  const [mailer, holder, writer] = scriptsIn(syncPoints(), {
    mailer: (step) => sequence(step.notify('mail', { site: 's', run: () => pending('mail') }), signal(step)),
    holder: (step) => sequence(step.read('s', { site: 's' }), signal(step), step.read('t', { site: 't' })),
    writer: (step) => step.compensatable('write', { site: 's' }),
  });
  const rig = await opened([mailer, holder, writer]);
  await rig.begin(mailer, 'mailer');
  await rig.complete('mail', { refused: 'Bounced.' });
  await rig.begin(holder, 'holder');
  await rig.complete('mail', { output: 'sent' });
  await rig.begin(writer, 'writer');
  expect([holder.calls, writer.calls]).toEqual([['run s'], []]);
});

test.each([marks(), polarized()])(
  'under $name, a run with a notice after its pivot is aborted in time',
  async (policy) => {
    const [undone, mailer] = scriptsIn(policy, {
      undone: (step) => sequence(writeBoth(step), signal(step), step.read('fail', { run: refuse })),
      mailer: (step) =>
        sequence(step.read('look', { site: 't' }), step.pivot('pay'), signal(step), step.notify('mail', { site: 's' })),
    });
    const rig = await opened([undone, mailer]);
    await rig.begin(undone, 'undone');
    await rig.begin(mailer, 'mailer');
    await rig.go('undone');
    const { error } = await rig.on('mailer', (run) => run.result());
    expect([error.name, mailer.calls]).toEqual(['IsolationError', ['run look']]);
  },
);
