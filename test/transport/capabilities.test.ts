import { describe } from 'vitest';
import { patience, test, typesIn, until } from '../crash/scene.js';
import { describeWithRedis } from '../support/redis.js';

const statusOf = async (run) => (await run.result()).status;
const isQueued = (run) => until(async () => (await typesIn(run)).includes('queued'));
const one = { bank: { concurrency: 1 } };

describeWithRedis('workers that differ', () => {
  describe.concurrent('in what they run', patience, () => {
    test('a worker for some sites runs only those, and no step without a site', async ({ scene, expect }) => {
      const names = ['errand'];
      const [engine, bank, mail] = await Promise.all([
        scene.engine({ names }),
        ...['bank', 'mail'].map((site) => scene.spawn('worker', { names, sites: [site] })),
      ]);
      const run = await engine.start('errand', { refuse: ['C.run'] });
      await until(async () => (await run.history()).some(({ type, step }) => type === 'queued' && step === 'C'));
      expect(scene.calls(run.id).map(({ pid }) => pid)).toEqual([bank.pid, mail.pid]);

      await scene.worker({ names });
      expect(await statusOf(run)).toBe('aborted');
      expect(scene.story(run.id)).toEqual(['A.run#1', 'B.run#1', 'C.run#1', 'B.compensate#1', 'A.compensate#1']);
    });

    test('versions run side by side, each on the worker that has it', async ({ scene, expect }) => {
      const before = await scene.engine({ names: ['banked'] });
      const old = await Promise.all(Array.from({ length: 5 }, () => before.start('banked', {})));
      await before.close();

      // The old runs are first in line for the site's one place, and have no worker.
      const engine = await scene.engine({ names: ['banked', 'bankedV2'], sites: one });
      const second = await scene.spawn('worker', { names: ['bankedV2'] });
      const early = await engine.start('banked', {});
      expect(await statusOf(early)).toBe('committed');
      expect(old.flatMap(({ id }) => scene.story(id))).toEqual([]);

      const first = await scene.spawn('worker', { names: ['banked'] });
      const fresh = await Promise.all(Array.from({ length: 5 }, () => engine.start('banked', {})));
      for (const [runs, { pid }] of [
        [old, first],
        [fresh, second],
      ]) {
        for (const { id } of runs) {
          expect(await statusOf(engine.run(id))).toBe('committed');
          expect(scene.calls(id)).toMatchObject([{ pid, attempt: 1 }]);
        }
      }
    });

    test("a busy worker's job keeps neither a task nor its site from an idle one", async ({ scene, expect }) => {
      const names = ['single', 'banked'];
      const [engine] = await Promise.all([
        scene.engine({ names, sites: one }),
        scene.worker({ names, concurrency: 1 }),
      ]);
      const hog = await engine.start('single', { hold: ['A.run'] });
      await scene.called(hog.id, 'A.run');
      const run = await engine.start('banked', {});
      await isQueued(run);

      await scene.worker({ names, sites: ['bank'] });
      expect(await statusOf(run)).toBe('committed');
      scene.ledger.release(hog.id);
      expect(await statusOf(await engine.start('single', {}))).toBe('committed');
      expect(scene.story(run.id)).toEqual(['A.run#1']);
    });
  });
});
