import { inspect } from 'node:util';
import { Refusal, sequence } from 'amends';
import { domain, keyLocks } from 'amends/isolation';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { serviceOf } from '../../src/rpc/facade.js';
import { mapReport } from '../../src/rpc/answers.js';
import { unpack } from '../../src/values/encoding.js';
import { open } from '../support/engines.js';
import { flow, quickly, recordedLog } from './watching.js';

const everything = (value) => inspect(value, { depth: null, maxStringLength: null });

/** All that the console and the HTTP API are told of a run. */
async function shown(engine, id) {
  const { queries } = serviceOf(engine);
  return {
    ...mapReport(await queries.report(id), unpack),
    outline: await queries.outline({ id }),
    listed: await queries.search({}),
  };
}

const echo = (options) => flow((step) => step.read('echo', { run: ({ input }) => input }), options);

test('marked fields are hidden in inputs, outputs, payloads and results, and handlers and callers get the real ones', async () => {
  const workflow = flow(
    (step) => {
      const token = step.read('token', { run: () => ({ value: 'SECRET-1' }) });
      const approve = step.signal('approve', { payload: z.object({ by: z.string(), pin: z.string() }) });
      const items = step.each('items', {
        over: () => [{ card: 'SECRET-2' }],
        plan: (item) => step.read('look', { needs: { item }, run: ({ needs }) => `saw ${needs.item.card}` }),
      });
      const charge = step.pivot('charge', { run: ({ input }) => ({ paidWith: input.card, sum: 5 }) });
      return sequence(token, approve, items, charge);
    },
    { hide: ['card', 'pin', 'token'] },
  );
  const { engine } = await open([workflow]);
  const run = await engine.start(workflow, { sku: 'book', card: 'SECRET-3' });
  await run.signal('approve', { by: 'Ada', pin: 'SECRET-4' });
  expect((await run.result()).output).toEqual({ paidWith: 'SECRET-3', sum: 5 });

  const view = await shown(engine, run.id);
  expect(everything(view)).not.toContain('SECRET');
  expect(view.input).toEqual({ sku: 'book', card: '[hidden]' });
  expect(view.result.output).toEqual({ paidWith: '[hidden]', sum: 5 });
  expect(view.history.find(({ type }) => type === 'signalled').output).toEqual({ by: 'Ada', pin: '[hidden]' });
  expect(everything(await run.history())).toContain('SECRET-4');
});

test('an error that quotes a hidden value shows it in no view, reason or log line', async () => {
  const workflow = flow(
    (step) => {
      const token = step.read('token', { run: () => 'SECRET-1' });
      const hold = step.compensatable('hold', {
        needs: { renamed: token },
        retry: { ...quickly, attempts: 1, maxDelay: '1h' },
        run: () => ({ card: 'SECRET-2' }),
        compensate: ({ needs, output, log }) => {
          log.info({ card: 'SECRET-4', note: needs.renamed }, `releasing ${output.card} and SECRET-4`);
          throw new Error(`no ${output.card}`, { cause: new Error(needs.renamed) });
        },
      });
      const refuse = step.read('refuse', {
        run: ({ input }) => Promise.reject(new Refusal(`${input.card} was declined`)),
      });
      return sequence(token, hold, refuse);
    },
    { hide: ['card', 'token'] },
  );
  const { logger, raw, lines } = recordedLog();
  const { engine } = await open([workflow], { logger });
  const run = await engine.start(workflow, { card: 'SECRET-3' });
  await expect.poll(() => run.status()).toBe('stuck');

  expect((await engine.list())[0].reason).toContain('no SECRET-2');
  const stuck = await shown(engine, run.id);
  expect(stuck.listed.runs[0].reason).toContain('no [hidden]');
  expect(everything(stuck)).not.toContain('SECRET');

  await run.resolve('hold', { output: undefined });
  expect((await run.result()).error.message).toBe('SECRET-3 was declined');
  expect(everything(await shown(engine, run.id))).not.toContain('SECRET');
  expect(lines('Run aborted')[0].error.message).toBe('[hidden] was declined');
  expect(lines('releasing [hidden] and [hidden]')).toMatchObject([{ card: '[hidden]', note: '[hidden]' }]);
  expect(raw.join('')).not.toContain('SECRET');
});

test('an output that is turned down is hidden, and so is the error that quotes it', async () => {
  const ensures = ({ output }) => {
    throw new Error(`odd ${output.card}`);
  };
  const workflow = flow((step) => step.read('look', { run: () => ({ card: 'SECRET' }), ensures }), { hide: ['card'] });
  const { logger, raw } = recordedLog();
  const { engine } = await open([workflow], { logger });
  const run = await engine.start(workflow, {});
  expect((await run.result()).error.message).toContain('odd SECRET');
  expect(everything([await shown(engine, run.id), raw])).not.toContain('SECRET');
});

test('the key that a run waits for is hidden if it is made from a marked field', async () => {
  const pay = { site: 'bank', touches: ({ input }) => [`card:${input.card}`], run: () => 1, compensate: () => 1 };
  const workflow = flow((step) => sequence(step.compensatable('pay', pay), step.signal('go', { payload: z.any() })), {
    hide: ['card'],
    isolate: domain('cards', { sites: ['bank'], policy: keyLocks() }),
  });
  const { engine } = await open([workflow]);
  for (const id of ['first', 'second']) await engine.start(workflow, { card: 'SECRET' }, { id });
  await expect.poll(async () => (await engine.list())[0].reason).toContain('card:SECRET');
  const view = await shown(engine, 'second');
  expect(view.reason).toContain('card:[hidden]');
  expect(everything(view)).not.toContain('SECRET');
});

test('a mark covers older runs and versions, and outlives its definition', async () => {
  const rig = await open([echo()]);
  const run = await rig.engine.start('flow', { card: 'c', pin: 'p' });
  await run.result();
  const inputWith = async (workflows) => (await shown(await rig.restart(workflows), run.id)).input;

  expect(await inputWith([])).toEqual({ card: 'c', pin: 'p' });
  expect(await inputWith([echo({ hide: ['card'] })])).toEqual({ card: '[hidden]', pin: 'p' });
  expect(await inputWith([])).toEqual({ card: '[hidden]', pin: 'p' });
  expect(await inputWith([echo({ version: 2, hide: ['pin'] })])).toEqual({ card: '[hidden]', pin: '[hidden]' });
  expect(await inputWith([echo()])).toEqual({ card: 'c', pin: 'p' });
});

test("a parent and its child keep each other's marks, and a stranger does not", async () => {
  const child = echo({ name: 'child', hide: ['pin'] });
  const parent = flow((step) => step.child('call', { workflow: child, input: ({ input }) => input }), {
    hide: ['card'],
  });
  const { engine } = await open([parent, echo({ name: 'stranger' })]);
  for (const name of ['flow', 'stranger']) await (await engine.start(name, { card: 'c', pin: 'p' })).result();

  const outputs = {};
  for (const { id, workflow } of await engine.list()) outputs[workflow] = (await shown(engine, id)).result.output;
  const hidden = { card: '[hidden]', pin: '[hidden]' };
  expect(outputs).toEqual({ flow: hidden, child: hidden, stranger: { card: 'c', pin: 'p' } });
});

test.each([
  ['card', 'but it is "card"'],
  [[7], 'it holds 7'],
  [['user.'], 'it holds "user."'],
  [['items[*].card'], 'is a pattern'],
])('hide: %j is refused', (hide, message) => {
  expect(() => echo({ hide })).toThrow(message);
});
