import { RetryLater, sequence } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { held, refuse, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

async function open(parent) {
  const rig = virtualEngine('2030-01-01', [parent.workflow]);
  await rig.open();
  return rig;
}

test("two runs end though each one's child needs the row that the other has prepared", async () => {
  const locked = new Set();
  const bothPrepared = held();
  const kid = script(
    ({ pivot, retriable }) =>
      sequence(
        pivot('pay', { run: bothPrepared }),
        retriable('update', {
          run({ input }) {
            if (locked.has(input.needs)) throw new RetryLater({ after: 10 });
          },
        }),
      ),
    { name: 'kid' },
  );
  const parent = script(({ prepared, child }) =>
    sequence(
      prepared('hold', {
        prepare: ({ input }) => void locked.add(input.holds),
        commit: ({ input }) => void locked.delete(input.holds),
      }),
      child('c', { workflow: kid.workflow, input: ({ input }) => input }),
    ),
  );
  const rig = await open(parent);
  await rig.start('script', { holds: 'a', needs: 'b' }, { id: 'one' });
  await rig.start('script', { holds: 'b', needs: 'a' }, { id: 'two' });
  await rig.pass(1);
  expect(locked.size).toBe(2);
  bothPrepared.succeed();
  await rig.pass(1000);
  expect(await rig.ids({ workflow: 'script', status: 'committed' })).toEqual(['one', 'two']);
});

/** The parent holds a prepared step, and its child's pivot stands between two signals. */
async function waitingFamily(pay?) {
  const wait = (step, name) => step.signal(name, { payload: z.any() });
  const kid = script((step) => sequence(wait(step, 'before'), step.pivot('pay', { run: pay }), wait(step, 'after')), {
    name: 'kid',
  });
  const parent = script(({ prepared, child }) =>
    sequence(prepared('hold'), child('c', { workflow: kid.workflow, input: 1 })),
  );
  const rig = await open(parent);
  await rig.start('script', 1, { id: 'parent' });
  await rig.pass(1);
  const [child] = await rig.ids({ workflow: 'kid' });
  return { rig, parent, child };
}

test("a parent passes its point of no return with its child's, and no sooner, and remembers it", async () => {
  const { rig, parent, child } = await waitingFamily();
  expect(parent.calls).toEqual(['prepare hold']);
  await rig.on(child, (run) => run.signal('before'));
  expect(parent.calls).toEqual(['prepare hold', 'commit hold']);
  await rig.close();
  await rig.open();
  expect(await rig.on('parent', (run) => run.cancel())).toMatchObject({ status: 'void' });
  await rig.on(child, (run) => run.signal('after', 'done'));
  expect(await rig.on('parent', (run) => run.result())).toMatchObject({ status: 'committed', output: 'done' });
  expect(parent.calls).toEqual(['prepare hold', 'commit hold']);
});

test('a parent whose child aborts commits nothing', async () => {
  const { rig, parent, child } = await waitingFamily(refuse);
  await rig.on(child, (run) => run.signal('before'));
  expect(await rig.on('parent', (run) => run.status())).toBe('aborted');
  expect(parent.calls).toEqual(['prepare hold', 'abort hold']);
});
