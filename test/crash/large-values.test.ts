import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { cargo } from './fixtures/freight.js';
import { play, until } from './scene.js';

// The environment can ask for a larger storm than the suite has time for.
const RUNS = Number(process.env.TEST_STORM_RUNS ?? 24);
const STARTS_AT_ONCE = 12;
const KILLS = 3;
const PARTY = { names: ['freight'], execArgv: ['--max-old-space-size=512'] };
const TITLE = 'runs of values near the limit end whole, through kills and in a heap of 512 MB';
const long = { timeout: 600_000 };

test(`embedded, on LevelDB: ${TITLE}`, long, () => play(storm));

describeWithRedis('over Redis', () => {
  test(`on LevelDB: ${TITLE}`, long, () => play(storm, startRedis));
});

describeWithPostgres('on PostgreSQL', () => {
  async function stormOnPostgres(scene) {
    const postgres = await startPostgres();
    onTestFinished(() => postgres.close());
    await storm(scene, { log: postgres.url });
  }

  test(`embedded: ${TITLE}`, long, () => play(stormOnPostgres));
  describeWithRedis('over Redis', () => {
    test(TITLE, long, () => play(stormOnPostgres, startRedis));
  });
});

/** A process that runs out of memory says so on stderr, which fails the scene. */
async function storm(scene, place = {}) {
  const spawnEngine = () => scene.spawn('engine', { ...PARTY, ...place });
  const spawnWorker = () => scene.redis && scene.spawn('worker', PARTY);
  let [engine, worker] = await Promise.all([spawnEngine(), spawnWorker()]);
  const client = scene.redis && (await scene.client());
  const ids = Array.from({ length: RUNS }, (_, n) => `run-${n}`);
  const refuses = (id) => ids.indexOf(id) % 3 === 0;

  /** An acknowledged start is never repeated, so a run that the engine forgot would have no result. */
  async function start(id) {
    const input = { cargo: cargo(`${id} input`), refuse: refuses(id) };
    for (const giveUpAt = Date.now() + long.timeout; ; await sleep(1000)) {
      try {
        return await (client ?? engine).start('freight', input, { id });
      } catch (error) {
        const mayPass = ['UnavailableError', 'GoneError', 'OverloadedError'].includes(error.name);
        if (!mayPass || Date.now() > giveUpAt) throw error;
      }
    }
  }
  const unstarted = ids.values();
  const starts = Promise.all(
    Array.from({ length: STARTS_AT_ONCE }, async () => {
      for (const id of unstarted) await start(id);
    }),
  );
  starts.catch(() => undefined);

  const killed = [];
  for (let kill = 1, calls = 0; kill <= KILLS; kill++) {
    // A run makes at least two calls.
    while (calls < (2 * RUNS * kill) / (KILLS + 1)) {
      await until(() => scene.ledger.entries().length > calls);
      calls = scene.ledger.entries().length;
    }
    killed.push(...(await Promise.all([engine.kill(), ...(worker && kill === 2 ? [worker.kill()] : [])])));
    [engine, worker] = await Promise.all([spawnEngine(), kill === 2 ? spawnWorker() : worker]);
  }
  await starts;
  for (const id of ids) await until(async () => ['committed', 'aborted'].includes(await engine.run(id).status()));
  killed.push(await engine.kill());
  expect(killed.filter(({ signal }) => signal !== 'SIGKILL')).toEqual([]);

  engine = await spawnEngine();
  for (const id of ids) {
    const { status, kept } = await (client ?? engine).run(id).result();
    const calls = scene.calls(id);
    const names = calls.map(({ name }) => name);
    const about = `${id}: ${scene.story(id).join(', ')}`;
    expect(status, about).toBe(refuses(id) ? 'aborted' : 'committed');
    if (refuses(id)) expect(names.at(-1), about).toBe('load.compensate');
    else {
      expect(kept.load === cargo(`${id} load`) && kept.ship === cargo(`${id} ship`), about).toBe(true);
      expect([...new Set(names)], about).toEqual(['load.run', 'ship.run']);
    }
    expect(
      calls.filter(({ isWhole }) => !isWhole),
      about,
    ).toEqual([]);
    expect(new Set(scene.story(id)).size, about).toBe(calls.length);
    expect(new Set(calls.map(({ key }) => key)).size, about).toBe(2);
  }
}
