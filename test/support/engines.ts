import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, openEngine, startWorker } from 'amends';
import { afterAll, beforeAll, describe, expect, onTestFinished } from 'vitest';
import { describeWithRedis, startRedis } from './redis.js';
import { script } from './script.js';

/** A folder that lasts as long as the test. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'amends-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** An engine on a new folder, closed when the test ends. With `redis` it has one worker, which outlives a restart. */
export async function open(workflows, { redis, schedules, retention, onStuck, sites, maxUnfinished, ...options } = {}) {
  const dataDir = tempFolder();
  const remote = redis && { redis, prefix: `test-${randomUUID()}` };
  const closable = [];
  onTestFinished(async () => {
    for (const part of closable) await part.close({ grace: 0 });
  });
  const start = async (loaded) => {
    rig.engine = await openEngine({
      workflows: loaded,
      dataDir,
      schedules,
      retention,
      onStuck,
      sites,
      maxUnfinished,
      ...options,
      // Over Redis it is the worker's.
      ...(remote && { ...remote, concurrency: undefined }),
    });
    closable.unshift(rig.engine);
    return rig.engine;
  };
  const rig = {
    dataDir,
    remote,
    engine: undefined,
    /** Over Redis a client of its own, and otherwise the engine. */
    async client() {
      if (!remote) return rig.engine;
      closable.unshift(await connect(remote));
      return closable[0];
    },
    /** Closes the engine without waiting for handlers, and opens another on the same folder. */
    async restart(loaded = workflows) {
      await rig.engine.close({ grace: 0 });
      return start(loaded);
    },
  };
  if (remote) closable.push(await startWorker({ workflows, ...options, ...remote }));
  await start(workflows);
  return rig;
}

/** Starts one run of a script. What it returns acts as the run's handle, across restarts too. */
export async function begin(plan, { input, redis, concurrency, onStuck, ...options } = {}) {
  const scripted = script(plan, options);
  const rig = await open([scripted.workflow], { redis, concurrency, onStuck });
  const { id } = await rig.engine.start(scripted.workflow, input);
  const handle = () => rig.engine.run(id);
  return Object.assign(rig, scripted, {
    id,
    result: (wait) => handle().result(wait),
    status: () => handle().status(),
    history: () => handle().history(),
    cancel: () => handle().cancel(),
    signal: (name, payload) => handle().signal(name, payload),
    retry: () => handle().retry(),
    resolve: (step, outcome) => handle().resolve(step, outcome),
    undo: () => handle().undo(),
    reason: async () => (await rig.engine.list()).find((run) => run.id === id).reason,
    reaches: (status) => expect.poll(() => handle().status()).toBe(status),
    /** Waits until the history has such an entry. */
    logs: (entry) => expect.poll(() => handle().history()).toContainEqual(expect.objectContaining(entry)),
  });
}

/** Runs a script to its end. */
export async function play(plan, options) {
  const run = await begin(plan, options);
  return { ...run, result: await run.result() };
}

/** Declares a suite twice: embedded, and over Redis with a worker. */
export function onBothTransports(suite) {
  describe('embedded', () => suite({ open, begin, play }));
  describeWithRedis('over Redis', () => {
    let server;
    beforeAll(async () => void (server = await startRedis()));
    afterAll(() => server?.close());
    const remotely = (start) => (first, options) => start(first, { ...options, redis: server.url });
    suite({ open: remotely(open), begin: remotely(begin), play: remotely(play) });
  });
}
