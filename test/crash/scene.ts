import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, openEngine, startWorker } from 'amends';
import { Redis } from 'ioredis';
import { test as base, vi } from 'vitest';
import { startRedis } from '../support/redis.js';
import { ledgerIn } from './fixtures/ledger.js';
import { workflowsIn } from './fixtures/workflows.js';
import { spawnParty } from './party.js';

const usual = ['single', 'saga', 'payment', 'journey', 'echo'];

/** Long enough for a machine that is busy with other things. A test that passes never waits it out. */
export const patience = { timeout: 150_000 };

export const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 20 });

/** `scene` has a Redis of its own, and `embedded` has none. */
export const test = base.extend({
  scene: ({ task: _task }, use) => play(use, startRedis),
  embedded: ({ task: _task }, use) => play(use),
});

/** Gives a test a folder, a ledger and ways to start parties. Whatever it started is ended afterwards. */
export async function play(use, startBroker?) {
  const dir = await mkdtemp(join(tmpdir(), 'amends-scene-'));
  const redis = await startBroker?.();
  const ledger = ledgerIn(dir);
  const workflows = workflowsIn(dir);
  const parties = [];
  const opened = [];
  let over = false;

  const launch = (role, { names = usual, execArgv, ...options } = {}) => {
    if (over) throw new Error('The test is over.');
    const party = spawnParty({ role, dir, names, options: { redis: redis?.url, ...options } }, execArgv);
    parties.push(party);
    return party;
  };
  const spawn = async (role, options) => {
    const party = launch(role, options);
    await party.ready;
    return party;
  };
  const open = (opener, options) => {
    if (over) throw new Error('The test is over.');
    opened.push(opener({ redis: redis?.url, ...options }));
    return opened.at(-1);
  };
  const loading = ({ names = usual, ...options } = {}) => ({
    workflows: names.map((name) => workflows[name]),
    ...options,
  });
  const calls = (run, name) =>
    ledger.entries().filter((entry) => entry.event === 'call' && entry.run === run && (!name || entry.name === name));

  try {
    await use({
      dir,
      redis,
      ledger,
      /** Parties in processes of their own. */
      spawn,
      /** The same without waiting for it to open, which a standby may never do. */
      launch,
      /** Parties in this process. */
      engine: (options) => open(openEngine, { dataDir: join(dir, 'data'), ...loading(options) }),
      worker: (options) => open(startWorker, loading(options)),
      client: (options) => open(connect, options),
      calls,
      /** A run's calls, as in "A.run#1". */
      story: (run) => calls(run).map(({ name, attempt }) => `${name}#${attempt}`),
      /** Waits until a handler has been called so many times, and returns that call. */
      called: (run, name, times = 1) => until(() => calls(run, name)[times - 1]),
      /** Starts a run whose task stays in Redis, in a job for a worker that is busy until `hog` is released. */
      async behindBusyWorker(engine, name) {
        await open(startWorker, loading({ names: [name], concurrency: 1 }));
        const hog = await engine.start(name, { hold: ['A.run'] });
        await until(() => calls(hog.id).length > 0);
        return { hog, run: await engine.start(name, {}) };
      },
      partyOf: ({ pid }) => parties.findLast((party) => party.pid === pid),
      /** Runs commands on the scene's Redis. */
      async inRedis(commands) {
        const connection = new Redis(redis.url, { retryStrategy: () => null });
        try {
          return await commands(connection);
        } finally {
          connection.disconnect();
        }
      },
    });
  } finally {
    over = true;
    const endings = await Promise.all(parties.map((party) => party.kill()));
    for (const { run } of ledger.entries()) if (!ledger.isReleased(run)) ledger.release(run);
    await Promise.allSettled(opened.map(async (party) => (await party).close()));
    await redis?.close();
    await rm(dir, { recursive: true, force: true });
    assert.equal(endings.map(({ stderr }) => stderr).join(''), '');
  }
}

export const typesIn = async (run) => (await run.history()).map(({ type }) => type);
