// A run that has left memory is read again at its next event, and nobody can tell.
import { sequence } from 'amends';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { held, script } from '../support/script.js';
import { virtualEngine } from '../support/virtual-engine.js';

const ALWAYS = { idleBytes: 0, busyBytes: 0, minBusyRunBytes: 0 };
const any = { payload: z.any() };

/** Starts runs `a`, `b` and `c`, of which the last stays in memory. */
async function three(plan, options = {}) {
  const scripted = script(plan);
  const rig = virtualEngine('2030-01-01', [scripted.workflow], { memoryLimits: ALWAYS, ...options });
  await rig.open();
  // The queries are imported at the first question, which virtual time would not wait for.
  await rig.service().queries.ping();
  for (const id of ['a', 'b', 'c']) await rig.start('script', id, { id });
  await rig.pass(1);
  const scan = rig.log.scan.bind(rig.log);
  const reads = { count: 0, before: () => undefined };
  vi.spyOn(rig.log, 'scan').mockImplementation(async (range) => {
    if (range.gte.startsWith('r')) await (reads.count++, reads.before());
    return scan(range);
  });
  return { ...scripted, rig, reads };
}

test('what comes while a run is being read is decided on in the order in which it came', async () => {
  const answer = held();
  const { rig, reads } = await three(({ read, signal }) =>
    sequence(read('first', { run: ({ input }) => (input === 'a' ? answer() : 1) }), signal('go', any)),
  );
  const disk = held();
  reads.before = disk;
  answer.succeed(1);
  await rig.pass(1);
  const cancelled = rig.engine.run('a').cancel();
  await rig.pass(1);
  expect(reads.count).toBe(1);
  disk.succeed();
  await rig.settle(cancelled);
  const history = await rig.on('a', (run) => run.history());
  expect(history.map(({ type }) => type).filter((type) => /succeeded|aborting/.test(type))).toEqual([
    'succeeded',
    'aborting',
  ]);
});

test('signals and timers bring a run back, also after a restart', async () => {
  const { rig, reads } = await three(({ retriable, signal, sleep }) => {
    const go = signal('go', any);
    return sequence(
      go,
      sleep('rest', { duration: '1h' }),
      retriable('echo', { needs: { go }, run: ({ needs }) => needs.go }),
    );
  });
  await rig.on('a', (run) => run.signal('go', 'first'));
  expect(reads.count).toBeGreaterThan(0);
  await rig.close();
  await rig.open();
  await rig.on('b', (run) => run.signal('go', 'second'));
  await rig.pass(3_600_000);
  const results = await Promise.all(['a', 'b'].map((id) => rig.on(id, (run) => run.result())));
  expect(results.map(({ kept }) => kept.echo)).toEqual(['first', 'second']);
});

test('evicted runs are counted without a read, and listed with their reasons', async () => {
  const { rig, reads } = await three(({ signal }) => signal('go', any));
  expect(await rig.settle(rig.service().queries.counts())).toMatchObject({ waiting: 3, running: 0 });
  expect(reads.count).toBe(0);
  const listed = await rig.settle(rig.engine.list({ status: 'waiting' }));
  expect(listed.map(({ id, reason }) => [id, reason])).toEqual(
    ['c', 'b', 'a'].map((id) => [id, '"go": It waits for its signal.']),
  );
});

test('with room in memory, no run is read again', async () => {
  const { rig, reads } = await three(({ signal }) => sequence(signal('go', any), signal('on', any)), {
    memoryLimits: undefined,
  });
  await rig.on('a', (run) => run.signal('go', 1));
  expect(reads.count).toBe(0);
});

test('a run stays if its task holds most of it', async () => {
  const answer = held();
  const { rig, reads } = await three(({ read }) => {
    const large = read('large', { run: () => 'x'.repeat(10_000) });
    return sequence(large, read('use', { needs: { large }, run: answer }));
  });
  answer.succeed(1);
  await rig.pass(1);
  expect([reads.count, await rig.ids({ status: 'committed' })]).toEqual([0, ['a', 'b', 'c']]);
});

test('closing records the answer to a run that is evicted', async () => {
  const answer = held();
  const { rig, reads, calls } = await three(({ read }) => read('only', { run: answer }));
  reads.before = () => new Promise((resolve) => rig.clock.after(50, resolve));
  answer.succeed(1);
  await rig.pass(1);
  await rig.close();
  await rig.open();
  expect([await rig.ids({ status: 'committed' }), calls.length]).toEqual([['a', 'b', 'c'], 3]);
});

test('a run that cannot be read stops the coordinator, and the next one has its timer', async () => {
  const onFailure = vi.fn();
  const { rig, reads } = await three(({ sleep }) => sleep('rest', { duration: '1h' }), { onFailure });
  reads.before = () => Promise.reject(new Error('The disk is gone.'));
  await rig.pass(3_600_000);
  expect(onFailure).toHaveBeenCalledExactlyOnceWith(new Error('The disk is gone.'));
  reads.before = () => undefined;
  await rig.open();
  await rig.pass(1);
  expect(await rig.ids({ status: 'committed' })).toEqual(['a', 'b', 'c']);
});
