import { connect, openEngine, Refusal, sequence, startWorker } from 'amends';
import { simulate } from 'amends/testing';
import { expect, test } from 'vitest';
import { systemClock as clock } from '../../src/clock.js';
import { embedded, openRuntime } from '../../src/runtime/runtime.js';
import { Catalog } from '../../src/plan/catalog.js';
import { MemoryLog } from '../../storage/memory-log.js';
import { onBothTransports, open, tempFolder } from '../support/engines.js';
import { freePort } from '../support/redis.js';
import { flow, quickly, recordedLog } from './watching.js';

const talker = (talk) => flow((step) => step.read('talk', { run: talk }));

onBothTransports(({ open }) => {
  test("the engine's lines and a handler's name the run, the step and the attempt", async () => {
    const workflow = flow((step) =>
      sequence(
        step.each('items', {
          over: () => ['a'],
          plan: () =>
            step.compensatable('hold', {
              retry: quickly,
              run: ({ attempt }) => (attempt === 1 ? Promise.reject(new Error('busy')) : 'OUTPUT'),
              compensate: ({ log }) => log.info({ shelf: 7, runId: 'forged' }, 'Released'),
            }),
        }),
        step.pivot('charge', { run: () => Promise.reject(new Refusal('declined')) }),
      ),
    );
    const { logger, lines, raw } = recordedLog('info');
    const { engine } = await open([workflow], { logger });
    await (await engine.start(workflow, 'INPUT', { id: 'r' })).result();

    const run = { runId: 'r', workflow: 'flow' };
    expect(lines()).toMatchObject([
      {
        ...run,
        level: 40,
        step: 'hold[0]',
        handler: 'run',
        attempt: 1,
        outcome: 'unknown',
        error: { message: 'busy' },
      },
      { ...run, level: 30, step: 'charge', msg: 'Attempt refused', durationMs: expect.any(Number) },
      { ...run, level: 30, step: 'hold[0]', handler: 'compensate', attempt: 1, shelf: 7, msg: 'Released' },
      { ...run, level: 30, step: 'charge', msg: 'Run aborted', error: { name: 'Refusal', message: 'declined' } },
    ]);
    expect(raw.join('')).not.toMatch(/INPUT|OUTPUT/);
  });
});

test("a stuck step is an error, and an operator's repair is on record", async () => {
  const workflow = flow((step) =>
    step.pivot('pay', { retry: { attempts: 1 }, run: () => Promise.reject(new Error()) }),
  );
  const { logger, lines } = recordedLog('info');
  const { engine } = await open([workflow], { logger });
  const run = await engine.start(workflow, {});
  await expect.poll(() => run.status()).toBe('stuck');
  await run.resolve('pay', { output: 1 });
  await run.result();
  expect(lines().slice(1)).toMatchObject([
    { level: 50, msg: 'Step stuck', step: 'pay', reason: expect.stringContaining('may have taken effect') },
    { msg: 'Step resolved by an operator', step: 'pay', outcome: 'succeeded' },
    { msg: 'Run committed', status: 'committed' },
  ]);
});

test('runs that a deploy has stranded are told of at opening', async () => {
  const workflow = flow((step) => step.sleep('nap', { duration: '1h' }));
  const { logger, lines } = recordedLog('warn');
  const rig = await open([workflow], { logger });
  for (const id of ['a', 'b']) await rig.engine.start(workflow, {}, { id });
  await rig.restart([]);
  expect(lines()).toMatchObject([{ workflow: 'flow', runs: 2, reason: expect.stringContaining('is not loaded') }]);
});

test("a handler's log takes what pino's does, and can be taken apart", async () => {
  const error = Object.assign(new Error('broken'), { code: 7, request: { password: 'p' } });
  const workflow = talker((context) => {
    const { debug, warn, error: fault } = { ...context }.log;
    debug('unwanted');
    warn('text');
    warn({ failure: error });
    fault(error);
  });
  const { logger, lines } = recordedLog('warn');
  await (await (await open([workflow], { logger })).engine.start(workflow, {})).result();
  const told = { name: 'Error', message: 'broken', code: 7, stack: expect.any(String) };
  expect(lines().map(({ msg, failure, error }) => [msg, failure ?? error])).toEqual([
    ['text', undefined],
    ['', told],
    ['broken', told],
  ]);
});

test("a user's text can neither drive a terminal nor forge a line", async () => {
  const text = 'a\n\u001b[2J\u009b\u202eb';
  const escaped = String.raw`a\n\u001b[2J\u009b\u202eb`;
  const workflow = talker(({ log }) => {
    log.info(text);
    throw new Refusal(text);
  });
  const { logger, lines } = recordedLog('info');
  await (await (await open([workflow], { logger })).engine.start(workflow, {})).result();
  const [said, { error }] = lines();
  expect([said.msg, error.message, error.stack.split('\n')[0]]).toEqual([escaped, escaped, `Refusal: ${escaped}`]);
});

test.each([
  ['throws', () => overflow()],
  ['rejects', async () => overflow()],
])('a logger that %s harms no run', async (_how, fail) => {
  const attempts = [];
  const workflow = talker(({ log, attempt }) => log.info({ attempts: attempts.push(attempt) }));
  const { engine } = await open([workflow], { logger: { debug: fail, info: fail, warn: fail, error: fail } });
  expect((await (await engine.start(workflow, {})).result()).status).toBe('committed');
  expect(attempts).toEqual([1]);
});

function overflow() {
  throw new Error('full');
}

test('a subscriber that throws harms neither the run nor the next subscriber, and is reported once', async () => {
  const catalog = new Catalog([talker(({ progress }) => progress(1))]);
  const [warnings, outcomes] = [[], []];
  const options = { catalog, log: new MemoryLog(), clock, epoch: 'e', warn: (message) => warnings.push(message) };
  const { coordinator, service, close } = await openRuntime(embedded(catalog, clock, 1), options);
  const finish = async () => (await service.result(await service.start({ workflow: 'flow', input: 1 }))).status;
  coordinator.subscribe({ synced: overflow, progress: overflow, wrote: overflow });
  const stop = coordinator.subscribe({ synced: ({ ending }) => outcomes.push(ending) });
  expect(await finish()).toBe('committed');
  stop();
  expect(await finish()).toBe('committed');
  await close(0);
  expect(outcomes).toEqual([undefined, 'committed']);
  expect(warnings).toEqual(['An observer of the runs threw: full']);
});

const entryPoints = {
  openEngine: (options) => openEngine({ workflows: [], dataDir: tempFolder(), ...options }),
  startWorker: (options) => startWorker({ workflows: [talker(() => 1)], ...options }),
  connect,
};

test('each entry point tells its logger that Redis is down', async () => {
  const redis = `redis://127.0.0.1:${await freePort()}`;
  const logs = await Promise.all(
    Object.values(entryPoints).map(async (enter) => {
      const { logger, lines } = recordedLog();
      const party = await enter({ redis, logger });
      await expect.poll(lines).not.toEqual([]);
      await party.close();
      return lines()[0];
    }),
  );
  expect(logs).toEqual(Array(3).fill({ level: 40, msg: expect.stringContaining('Redis') }));
});

test.each(Object.keys(entryPoints))('%s refuses what is not a logger', async (name) => {
  const redis = `redis://127.0.0.1:${await freePort()}`;
  await expect(entryPoints[name]({ redis, logger: console.log })).rejects.toThrow('"logger" must have the methods');
  await expect(entryPoints[name]({ redis, logger: { debug() {} } })).rejects.toThrow('it has no "info"');
});

test('under the test kit, handlers can log and report progress', async () => {
  const workflow = talker(({ log, progress }) => [log.info('hello'), progress(0.5), 'done'].at(-1));
  expect((await simulate(workflow, { input: {} })).result).toMatchObject({ status: 'committed', output: 'done' });
});
