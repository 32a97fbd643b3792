import { sequence } from 'amends';
import { expect, test, vi } from 'vitest';
import { RECORDS } from '../../src/store/keys.js';
import { held, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

test('a child that has ended is read once to be undone', async () => {
  const last = held();
  const kid = script((step) => step.compensatable('hold'), { name: 'kid' });
  const { workflow } = script((step) =>
    sequence(step.child('c', { workflow: kid.workflow, input: 1 }), step.read('last', { run: last })),
  );
  const rig = virtualEngine('2030-01-01', [workflow]);
  await rig.open();
  const run = await rig.start('script', 1);
  await rig.pass(1);
  const scan = vi.spyOn(rig.log, 'scan');
  last.refuse();
  expect(await rig.settle(run.result())).toMatchObject({ status: 'aborted' });
  expect(kid.calls).toEqual(['run hold', 'compensate hold']);
  expect(scan.mock.calls.filter(([{ gte }]) => gte === RECORDS.key(2))).toHaveLength(1);
});
