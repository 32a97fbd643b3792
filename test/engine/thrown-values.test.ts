import { setImmediate } from 'node:timers/promises';
import { defineSchedule, parallel } from 'amends';
import { consoleHandler } from 'amends/console';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { errorLine, errorLines } from '../../src/cli/render/error.js';
import { jsonLine, textLine } from '../../src/cli/render/log-line.js';
import { onBothTransports, open } from '../support/engines.js';
import { hostileValues, revoked } from '../support/hostile.js';
import { flow, recordedLog } from '../observability/watching.js';

const retry = { attempts: 1 };

class BankError extends Error {
  get card() {
    return 'SECRET-1';
  }
  get status() {
    return 503;
  }
}

onBothTransports(({ open }) => {
  test("an error's members and getters reach the caller, and are shown with their hidden fields hidden", async () => {
    const run = () =>
      Promise.any([Promise.reject(new Error('A refused SECRET-1')), Promise.reject(new BankError('B is down'))]);
    const workflow = flow((step) => step.read('rate', { retry, run }), { hide: ['card', 'name'] });
    const { logger, raw, lines } = recordedLog();
    const client = await (await open([workflow], { logger })).client();
    const { error } = await (await client.start(workflow, 0, { id: 'r' })).result();
    expect(errorLines(error)).toEqual([
      'AggregateError: All promises were rejected',
      '  - Error: A refused SECRET-1',
      '  - Error: B is down',
      '      card="SECRET-1" status=503',
    ]);
    expect(errorLine(error, { named: false })).toBe(
      'All promises were rejected (Error: A refused SECRET-1; Error: B is down)',
    );

    const errors = [
      { name: 'Error', message: 'A refused [hidden]' },
      { card: '[hidden]', status: 503 },
    ];
    const answer = await (
      await consoleHandler(client, { token: false })(new Request('http://localhost/api/runs/r'))
    ).text();
    expect(JSON.parse(answer)).toMatchObject({ result: { error: { errors } } });
    const [fields] = lines('Run aborted');
    expect(fields).toMatchObject({ error: { errors } });
    expect(textLine({ time: new Date(), level: 'info', fields, message: '' }, (_, text) => text)).toContain(
      'B is down',
    );
    expect(answer + raw.join('')).not.toContain('SECRET');
  });
});

describe.for(Object.keys(hostileValues))('%s', (kind) => {
  const fail = () => {
    throw hostileValues[kind]();
  };
  const trap = () => Object.defineProperty({}, 'field', { get: fail, enumerable: true });
  const read = (options) => (step) => step.read('a', { retry, run: () => 1, ...options });

  test('ends only its own run, wherever it is thrown', async () => {
    const unhandled = [];
    const note = () => unhandled.push(kind);
    process.on('unhandledRejection', note);
    onTestFinished(() => void process.off('unhandledRejection', note));

    const child = flow(read(), { name: 'child' });
    const plans = {
      handler: read({ run: fail }),
      site: read({ site: { name: 'site', call: fail } }),
      handlerAtSite: read({ site: { name: 'site', call: (_, handler) => handler({}) }, run: fail }),
      output: read({ run: trap }),
      schema: read({ output: z.any().refine(fail) }),
      requires: read({ requires: fail }),
      ensures: read({ ensures: fail }),
      window: read({ window: fail }),
      sleep: (step) => step.sleep('a', { duration: fail }),
      pick: (step) => step.choose('c', { pick: fail, options: { a: read()(step) } }),
      item: (step) => step.each('e', { over: () => [trap()], plan: () => read()(step) }),
      childInput: (step) => step.child('c', { workflow: child, input: fail }),
    };
    const aborting = Object.entries(plans).map(([name, plan]) => flow(plan, { name, hide: ['card'] }));
    const strict = flow(read(), { name: 'strict', input: z.any().refine(fail) });
    const pivot = flow((step) => step.pivot('pay', { retry, run: fail }), { name: 'pivot' });
    const schedule = defineSchedule({ name: 'often', workflow: child, cron: '* * * * * *', input: fail });
    const warnings = [];
    const logger = { debug: fail, info: async () => fail(), error: fail, warn: (_, text) => warnings.push(text) };
    const schedules = kind === 'a revoked proxy' ? [schedule] : [];
    const { engine } = await open([...aborting, strict, pivot], { logger, onStuck: fail, schedules });

    for (const workflow of aborting) {
      const { status, error } = await (await engine.start(workflow, 0)).result();
      expect({ status, error }, workflow.name).toMatchObject({
        status: 'aborted',
        error: { message: expect.any(String) },
      });
    }
    await expect(engine.start(strict, 0)).rejects.toMatchObject({ name: 'InvalidInputError' });
    await expect(engine.start(child, trap())).rejects.toMatchObject({ name: 'InvalidInputError' });
    // Nothing but a real Refusal says that the pivot did not happen.
    const paid = await engine.start(pivot, 0);
    await expect.poll(() => paid.status()).toBe('stuck');
    await expect.poll(() => warnings.join()).toContain('onStuck threw');
    if (schedules.length > 0) await expect.poll(() => warnings.join()).toContain('Its input function threw');
    await setImmediate();
    expect(unhandled).toEqual([]);
  });

  test('costs neither a log line nor a secret, when it is logged or given as progress', async () => {
    const run = ({ log, progress }) => {
      const user = Object.assign(trap(), { card: 'SECRET-2' });
      log.info({ odd: hostileValues[kind](), user }, 'Looked at SECRET-2');
      log.info(hostileValues[kind](), 'Looked again');
      progress(trap());
    };
    const workflow = flow(read({ run }), { hide: ['card'] });
    const { logger, raw, lines } = recordedLog();
    const { engine } = await open([workflow], { logger });
    expect(await (await engine.start(workflow, 0)).result()).toMatchObject({ status: 'committed' });
    expect(lines('Looked at [hidden]')).toMatchObject([{ user: { field: '[unreadable]', card: '[hidden]' } }]);
    // What comes first is taken for the message, unless it is an object.
    expect(lines(kind === 'a revoked function' ? '[unreadable]' : 'Looked again')).toHaveLength(1);
    expect(raw.join('')).not.toContain('SECRET');
  });
});

test("the command line's logger keeps a line whose field cannot be read", () => {
  const entry = { time: new Date(), level: 'info', fields: { odd: { deep: revoked() }, sum: 5 }, message: 'Looked' };
  expect(JSON.parse(jsonLine(entry))).toMatchObject({ msg: 'Looked', odd: '[unreadable]', sum: 5 });
  expect(textLine(entry, (_, text) => text)).toContain('Looked odd=[unreadable] sum=5');
});

test("an error that quotes a user's huge text stays small", async () => {
  const huge = 'x'.repeat(1_000_000);
  const workflow = flow((step) =>
    parallel(
      step.read('a', { run: () => 1, output: z.any().refine(() => false, huge) }),
      step.read('b', { run: () => 1, ensures: () => huge }),
    ),
  );
  const { engine } = await open([workflow]);
  const run = await engine.start(workflow, 0);
  await run.result();
  const errors = (await run.history()).flatMap(({ type, error }) => (type === 'invalid' ? error : []));
  expect(errors.map(({ message }) => message.length < 10_000)).toEqual([true, true]);
});
