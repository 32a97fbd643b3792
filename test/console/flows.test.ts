import { defineWorkflow, pending, Refusal, sequence } from 'amends';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { consoleHandler } from '../../src/console/index.js';
import * as schemas from '../../src/console/schemas.js';
import { serviceOf } from '../../src/rpc/facade.js';
import { open } from '../support/engines.js';
import { billing, parcels, pay } from '../support/flows.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { Money, spelled, types } from '../support/money.js';
import { serve } from './rig.js';

const at = '2030-01-02T03:04:05.000Z';

const reaches = (engine, id, step, state) =>
  expect.poll(async () => (await engine.run(id).describe()).steps[step]?.state, { timeout: 20_000 }).toBe(state);

function suite(serving) {
  test('a token of any text is completed once, and its output gets the types of its schema', async () => {
    const { post, get, engine } = await serving([pay]);
    const token = '../a/b?c=%2F #é\n';
    const run = await engine.start(pay, { token }, { id: '..' });
    const waited = get('/api/runs/-/output?id=..&step=charge');
    await reaches(engine, '..', 'charge', 'awaiting');

    const { body } = await get('/api/runs/-/describe?id=..');
    expect(schemas.description.parse(body)).toEqual(body);
    expect(body).toMatchObject({ status: 'waiting', input: { token } });
    expect(body.steps).toMatchObject({
      reserve: { state: 'succeeded', output: { cents: '500' } },
      remind: { state: 'failed' },
      fee: { state: 'succeeded', output: 5 },
      charge: { state: 'awaiting', token },
    });
    expect((await post('/api/runs/-/cancel?id=..')).body).toMatchObject({
      status: 'pending',
      message: expect.stringContaining('awaits its outcome'),
    });

    const complete = (said) => post('/api/complete', { token, ...said });
    expect((await complete({ output: { at } })).body).toEqual({ status: 'applied' });
    expect((await complete({ done: true })).body).toEqual({ status: 'repeated' });
    expect((await complete({ refused: 'Declined.' })).body).toMatchObject({ status: 409, code: 'RunStateError' });
    expect((await waited).body).toEqual({ output: { at } });
    expect((await run.result()).output).toEqual({ at: new Date(at) });
    expect((await get('/api/runs/-/output?id=..&step=remind')).body).toEqual({ output: null });
    const report = (await get('/api/runs/-?id=..')).body;
    expect(schemas.report.parse(report)).toEqual(report);
  });

  test('a signal with an id says what became of it, also after the run has ended', async () => {
    const { post, engine } = await serving([parcels]);
    const run = await engine.start(parcels, null, { id: 'a' });
    const scan = async (name, id) => (await post('/api/runs/a/signal', { name, id, payload: { at } })).body;
    expect(await scan('scan[1]', 'one')).toEqual({ id: 'a', status: 'delivered' });
    expect((await scan('scan[0]', 'one')).status).toBe('repeated');
    expect((await run.describe()).steps).toMatchObject({
      'scan[0]': { state: 'waiting' },
      'scan[1]': { output: { at: new Date(at) } },
    });
    expect(await scan('scan')).toEqual({ id: 'a', status: 'recorded' });
    await run.result();
    expect([(await scan('scan', 'two')).status, (await scan('scan')).status]).toEqual(['unused', 409]);
  });
}

describe('before an engine', () => suite(serve));

describeWithRedis('before a client over Redis', () => {
  let redis;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis?.close());
  suite((workflows) => serve(workflows, { redis: redis.url }));
});

test('an outcome that comes early gets its types when its step takes it, after a restart too', async () => {
  const priced = defineWorkflow({
    name: 'priced',
    input: z.null(),
    types,
    plan: (step) =>
      step.pivot('price', {
        output: z.object({ at: z.date(), text: z.string(), sum: z.instanceof(Money) }),
        run: () => pending('early'),
      }),
  });
  const rig = await serve([priced]);
  const output = { at, text: at, sum: '5' };
  expect((await rig.post('/api/complete', { token: 'early', output })).body).toEqual({ status: 'kept' });
  const engine = await rig.restart();
  const result = await (await engine.start(priced, null)).result();
  expect(result.output).toMatchObject({ at: new Date(at), text: at });
  expect(spelled(result.output).sum).toBe('Money 5');
});

test('a run that is started for later has not begun, and its steps are pending', async () => {
  const { post, get } = await serve([pay]);
  await post('/api/runs', { workflow: 'pay', id: 'a', input: { token: 't' }, at: '2999-01-01T01:00:00+01:00' });
  expect((await get('/api/runs/a/describe')).body).toMatchObject({
    status: 'waiting',
    reason: 'It begins at 2999-01-01T00:00:00.000Z.',
    steps: { reserve: { state: 'pending' } },
  });
});

test('bad requests are told their cause', async () => {
  const { post, get, engine } = await serve([pay, parcels]);
  await engine.start(pay, { token: 't' }, { id: 'a' });
  await engine.start(parcels, null, { id: 'b' });
  await post('/api/complete', { token: 't', refused: 'Declined.' });
  const start = { workflow: 'parcels' };
  for (const [asked, status, detail] of [
    [post('/api/complete', { token: 't' }), 400, 'Give one of'],
    [post('/api/complete', { token: 't', output: 1, refused: 'No.' }), 400, 'Give one of'],
    [post('/api/complete', { token: 'x'.repeat(201), done: true }), 400, '1 to 200 characters'],
    [post('/api/complete', { output: 1 }), 400, '"token"'],
    [post('/api/runs/b/signal', { name: 'scan', id: '' }), 400, "A signal's id"],
    [post('/api/runs/b/signal', { name: 'scan[0][0]' }), 400, 'has no signal'],
    [post('/api/runs/none/signal', { name: 'scan', id: 'x' }), 404, 'none'],
    [post('/api/runs', { ...start, at: '2030-01-15 08:00' }), 400, 'ISO instant'],
    [post('/api/runs', { ...start, at: '0001-01-15T08:00:00Z' }), 400, '"at"'],
    [get('/api/runs/a/output'), 400, '"step"'],
    [get('/api/runs/a/output?step=chrage'), 400, '"charge"'],
    [get('/api/runs/b/output?step=scan'), 400, '"scan[0]"'],
    [get('/api/runs/a/output?step=charge'), 409, 'Declined.'],
    [get('/api/runs/none/output?step=charge'), 404, 'none'],
    [get('/api/runs/none/describe'), 404, 'none'],
  ]) {
    expect((await asked).body).toMatchObject({ status, detail: expect.stringContaining(detail) });
  }
});

test('the wait for an output ends when its connection does', async () => {
  const { url, engine } = await serve([parcels]);
  await engine.start(parcels, null, { id: 'a' });
  const outputOf = vi.spyOn(serviceOf(engine), 'outputOf');
  const leave = new AbortController();
  const asked = fetch(`${url}/api/runs/a/output?step=scan[0]`, { signal: leave.signal }).catch(() => undefined);
  await expect.poll(() => outputOf.mock.calls.length).toBe(1);
  leave.abort();
  await asked;
  await expect(outputOf.mock.results[0].value).rejects.toBeDefined();
});

describe('hidden fields', () => {
  async function hiding(hide, plan) {
    const workflow = defineWorkflow({ name: 'secret', input: z.any(), hide, plan });
    const { engine } = await open([workflow]);
    const handler = consoleHandler(engine, { token: false });
    const read = async (path) => (await handler(new Request(`http://127.0.0.1${path}`))).text();
    const run = await engine.start(workflow, { card: 'SECRET-1' }, { id: 'a' });
    const everything = async (...steps) => {
      const paths = ['', '/describe', ...steps.map((step) => `/output?step=${step}`)].map((end) => `/api/runs/a${end}`);
      return (await Promise.all([...paths, '/ui/run?run=a', '/api/runs'].map(read))).join('\n');
    };
    return { engine, run, read, everything };
  }

  test('show in no computed value, token, signal id, outcome or cause', async () => {
    const { engine, run, read, everything } = await hiding(['card', 'pin'], (step) =>
      sequence(
        step.compute('copy', { value: ({ input }) => ({ pin: 'SECRET-2', note: `for ${input.card}` }) }),
        step.signal('go', { payload: z.any() }),
        step.compensatable('hold', { run: ({ input }) => pending(`hold ${input.card}`), compensate() {} }),
        step.pivot('charge', { run: ({ input }) => pending(`pay ${input.card}`) }),
        step.retriable('after', { run() {} }),
      ),
    );
    await run.signal('go', { pin: 'SECRET-3' }, { id: 'SECRET-3 once' });
    await engine.complete('hold SECRET-1', { output: { pin: 'SECRET-4' } });
    await reaches(engine, 'a', 'charge', 'awaiting');
    expect(await everything('copy', 'go', 'hold')).not.toContain('SECRET');
    expect(await read('/api/runs/a/output?step=copy')).toBe('{"output":{"pin":"[hidden]","note":"for [hidden]"}}');

    const waited = read('/api/runs/a/output?step=after');
    await engine.complete('pay SECRET-1', { refused: 'SECRET-1 and SECRET-4 are declined.' });
    expect(await waited).toContain('[hidden] and [hidden] are declined.');
    await run.result();
    expect(await everything('hold', 'charge', 'after')).not.toContain('SECRET');
    expect(await run.outputOf('hold')).toEqual({ pin: 'SECRET-4' });
  });

  test("show in no loop's state, though the step that gave it has been forgotten", async () => {
    const { run, everything } = await hiding(['card', 'renew.lease'], (step) =>
      step.loop('leases', {
        from: () => ({ count: 0 }),
        until: ({ count }) => count === 105,
        plan: (state) =>
          step.compute('renew', {
            needs: { state },
            value: ({ needs }) => ({ count: needs.state.count + 1, lease: `SECRET-${needs.state.count}.` }),
          }),
      }),
    );
    await run.result();
    expect(await everything('leases', 'renew[104]')).not.toContain('SECRET');
  });

  test("show in no child that is undone with its parent's cause", async () => {
    const child = defineWorkflow({
      name: 'child',
      input: z.any(),
      plan: (step) => step.compensatable('hold', { run: () => 1, compensate() {} }),
    });
    const { run, read } = await hiding(['card'], (step) =>
      sequence(
        step.child('kid', { workflow: child, input: () => null }),
        step.pivot('charge', { run: ({ input }) => Promise.reject(new Refusal(`${input.card} is declined.`)) }),
      ),
    );
    await run.result();
    const id = (await run.history()).find((entry) => entry.child).child;
    const paths = [
      `/ui/run?run=${id}`,
      ...['', '/describe', '/output?step=hold'].map((end) => `/api/runs/${id}${end}`),
    ];
    const shown = (await Promise.all(paths.map(read))).join('\n');
    expect(shown).toContain('"undone"');
    expect(shown).not.toContain('SECRET');
  });
});

describe('what the console is told', () => {
  test('of a loop is its latest rounds by their index, or those that are asked for', async () => {
    const { engine, get } = await serve([billing]);
    await engine.start(billing, 130, { id: 'a' });
    await reaches(engine, 'a', 'more[130]', 'waiting');
    const { body } = await get('/ui/run?run=a');
    const rounds = ({ plan }) => plan.members.map(({ round }) => round);
    expect(body).toMatchObject({ forgotEffects: true, plan: { rounds: 131, size: 100 } });
    expect(rounds(body)).toEqual([128, 129, 130]);
    expect(rounds((await get('/ui/run?run=a&windows=0:50')).body)).toEqual([50, 51, 52]);
    expect(rounds((await get('/ui/run?run=a&windows=0:0')).body)).toEqual([31, 32, 33]);
    // The point of no return was in round 0, which is forgotten.
    expect((await get('/ui/run?run=a&windows=0:0')).text).not.toContain('noReturn');
    expect(body.offers).toMatchObject([
      { step: 'more[130]', name: 'more', awaited: true },
      { step: 'stop[130]', name: 'stop', awaited: true },
    ]);
  });

  test('of a loop that has ended is listed like any run', async () => {
    const { engine, get } = await serve([billing]);
    await (await engine.start(billing, -1)).result();
    const { body } = await get('/api/runs');
    expect(schemas.page.parse(body)).toEqual(body);
  });

  test('offers a signal for each item that still waits', async () => {
    const { engine, get } = await serve([parcels]);
    const run = await engine.start(parcels, null, { id: 'a' });
    await run.signal('scan[0]', { at: new Date(at) });
    const { offers } = (await get('/ui/run?run=a')).body;
    expect(offers.map(({ action, step, name }) => [action, name ?? step])).toEqual([
      ['signal', 'scan[1]'],
      ['cancel', undefined],
    ]);
  });
});
