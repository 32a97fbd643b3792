import { defineSchedule, defineWorkflow, sequence } from 'amends';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as schemas from '../../src/console/schemas.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { serve, shop } from './rig.js';

const ids = ({ body }) => body.runs.map(({ id }) => id);

function suite(serving) {
  test('a run is started, read, listed and counted, and each answer fits its schema', async () => {
    const { post, get, reaches } = await serving(shop().workflows);
    const started = await post('/api/runs', { workflow: 'order', input: { sku: 'book' }, id: 'a/b ?' });
    expect(started).toMatchObject({ status: 201, body: { id: 'a/b ?' } });
    await reaches('a/b ?', 'committed');

    const { body } = await get(`/api/${started.headers.get('location')}`);
    expect(body).toMatchObject({ id: 'a/b ?', status: 'committed', input: { sku: 'book', card: 'good' } });
    expect(body.result).toMatchObject({ output: 'posted', kept: { charge: { receipt: 'r-1' } } });
    expect(body.history).toContainEqual(expect.objectContaining({ type: 'refused', step: 'courier' }));
    expect(schemas.report.parse(body)).toEqual(body);
    for (const name of ['counts', 'workflows', 'runs']) {
      const answer = (await get(`/api/${name}`)).body;
      expect(schemas[name === 'runs' ? 'page' : name].parse(answer)).toEqual(answer);
    }
    expect((await get('/api/counts')).body).toMatchObject({ committed: 1, stuck: 0, running: 0 });
  });

  test('stuck runs are resolved and retried', async () => {
    const { workflows, bank, calls } = shop();
    const { post, get, reaches, engine } = await serving(workflows);
    for (const id of ['done', 'refused', 'retried']) {
      await engine.start('order', { sku: 'book', card: 'odd' }, { id });
      await reaches(id, 'stuck');
    }
    const resolve = (id, said) => post(`/api/runs/${id}/resolve`, { step: 'charge', ...said });
    expect((await resolve('done', { output: { receipt: 7 } })).body).toMatchObject({
      status: 422,
      detail: expect.stringContaining('receipt'),
    });
    const at = '2030-01-02T03:04:05.000Z';
    expect((await resolve('done', { output: { receipt: 'r-9', at } })).body).toEqual({
      id: 'done',
      status: 'recorded',
    });
    expect((await engine.run('done').result()).kept.charge).toEqual({ receipt: 'r-9', at: new Date(at) });

    await resolve('refused', { refused: 'The bank has no record.' });
    await reaches('refused', 'aborted');
    bank.down = false;
    await post('/api/runs/retried/retry');
    await reaches('retried', 'committed');
    expect(calls).toEqual(['charge', 'charge', 'charge', 'release', 'charge']);
    expect((await get('/api/counts')).body).toMatchObject({ committed: 2, aborted: 1, stuck: 0 });
  });

  test('runs are signalled, undone and cancelled', async () => {
    const { post, reaches, engine } = await serving(shop().workflows);
    for (const id of ['a', '..']) await engine.start('approval', {}, { id });
    await post('/api/runs/a/signal', { name: 'decision', payload: { approved: true } });
    await reaches('a', 'committed');
    expect((await post('/api/runs/a/cancel')).body.status).toBe('void');
    await post('/api/runs/a/undo');
    await reaches('a', 'undone');
    expect((await post('/api/runs/-/cancel?id=..')).body).toMatchObject({ id: '..', status: 'cancelled' });
  });

  test('what a workflow hides is in no answer', async () => {
    const card = '4000-1234-5678';
    const secretive = defineWorkflow({
      name: 'secretive',
      input: z.object({ card: z.string().default(card) }),
      hide: ['card'],
      plan: (step) =>
        sequence(
          step.read('look', { run: ({ input }) => ({ note: `paid by ${input.card}` }) }),
          step.pivot('charge', {
            retry: { attempts: 1 },
            run: ({ input }) => Promise.reject(new Error(`No ${input.card}`)),
          }),
        ),
    });
    const { post, get, reaches } = await serving([secretive]);
    await post('/api/runs', { workflow: 'secretive', input: { card }, id: 'a' });
    await reaches('a', 'stuck');
    for (const path of ['/api/runs', '/api/runs/a', '/ui/run?run=a']) {
      const { text } = await get(path);
      expect(text).toContain('No [hidden]');
      expect(text).not.toContain(card);
    }
    for (const path of ['/api/workflows', '/api/openapi.json']) expect((await get(path)).text).not.toContain(card);
    const cancelled = await post('/api/runs/a/cancel');
    expect(cancelled.body.status).toBe('pending');
    expect(cancelled.text).not.toContain(card);
  });
}

describe('before an engine', () => suite(serve));

describeWithRedis('before a client over Redis', () => {
  let redis;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis?.close());
  suite((workflows) => serve(workflows, { redis: redis.url }));

  test('metrics are left to the coordinator', async () => {
    const { get } = await serve([], { redis: redis.url });
    expect((await get('/metrics')).body).toMatchObject({ status: 404, detail: expect.stringContaining('coordinator') });
    expect((await get('/readyz')).status).toBe(200);
  });
});

test('errors are problem+json with the right status, and name their cause', async () => {
  const { post, get, engine, reaches } = await serve(shop().workflows);
  await engine.start('order', { sku: 'book' }, { id: 'a' });
  await reaches('a', 'committed');
  const start = (body, headers?) => post('/api/runs', body, headers);
  const cases = [
    [400, 'line 1, column 14', start('{"workflow": order}')],
    [400, 'too large for a number', start('{"workflow": "order", "input": 12345678901234567890}')],
    [400, 'not UTF-8', start(new Uint8Array([0x22, 0xff, 0x22]))],
    [400, '"workflow"', start({ input: {} })],
    [400, 'inputs', start({ workflow: 'order', inputs: {} })],
    [400, '1 to 200 characters', start({ workflow: 'order', id: '' })],
    [400, '"status"', get('/api/runs?status=lost')],
    [400, '"limit"', get('/api/runs?limit=0')],
    [400, 'staus', get('/api/runs?staus=stuck')],
    [400, 'Give one of', post('/api/runs/a/resolve', { step: 'charge', done: true, refused: 'no' })],
    [404, 'no workflow "nope"', start({ workflow: 'nope' })],
    [404, 'no run with the id "b"', get('/api/runs/b')],
    [404, 'no run with the id "%zz"', get('/api/runs/%zz')],
    [404, 'no such route', get('/api/nothing')],
    [405, 'takes POST', get('/api/runs/a/cancel')],
    [409, 'another input', start({ workflow: 'order', id: 'a', input: { sku: 'pen' } })],
    [409, 'irreversible', post('/api/runs/a/undo')],
    [415, 'application/json', start('{}', { 'content-type': 'text/plain' })],
    [422, 'sku', start({ workflow: 'order', input: {} })],
  ];
  for (const [status, cause, answer] of cases) {
    const { body, headers, status: actual } = await answer;
    expect([actual, body]).toMatchObject([status, { status, detail: expect.stringContaining(cause) }]);
    expect(headers.get('content-type')).toBe('application/problem+json');
    expect(schemas.problem.parse(body)).toEqual(body);
  }
});

test('a start that would overload the engine is told to come back', async () => {
  const { post } = await serve(shop().workflows, { maxUnfinished: 1 });
  await post('/api/runs', { workflow: 'approval', input: {} });
  const { status, headers } = await post('/api/runs', { workflow: 'approval', input: {} });
  expect([status, headers.get('retry-after')]).toEqual([429, '1']);
});

test('pages cover each run once, under every filter', async () => {
  const { get, engine, reaches } = await serve(shop().workflows);
  const all: string[] = [];
  for (let n = 0; n < 9; n++) {
    const [workflow, status] = n % 3 === 0 ? ['approval', 'waiting'] : ['order', 'committed'];
    await engine.start(workflow, { sku: 'book' }, { id: `Run-${n}` });
    await reaches(`Run-${n}`, status);
    all.unshift(`Run-${n}`);
  }
  const paged = async (query) => {
    const found: string[] = [];
    for (let cursor = ''; cursor !== undefined;) {
      const page = await get(`/api/runs?limit=2&${query}${cursor}`);
      found.push(...ids(page));
      cursor = page.body.next ? `&cursor=${page.body.next}` : undefined;
    }
    return found;
  };
  expect(await paged('')).toEqual(all);
  expect(await paged('status=waiting')).toEqual(['Run-6', 'Run-3', 'Run-0']);
  expect(await paged('workflow=order&status=committed')).toHaveLength(6);
  expect(await paged('search=rUN-4')).toEqual(['Run-4']);
  expect(await paged('since=2999-01-01T00:00:00Z')).toEqual([]);
  expect(await paged('until=2999-01-01T00:00:00%2B01:00')).toEqual(all);
});

test('values that JSON lacks go in by their schema, and come out in the same form', async () => {
  const tree = z.object({
    at: z.date(),
    get children() {
      return z.array(tree);
    },
  });
  const input = z.object({
    at: z.date(),
    cents: z.bigint(),
    seen: z.map(z.string(), z.date()),
    tags: z.set(z.bigint()),
    bytes: z.instanceof(Uint8Array),
    maybe: z.date().nullable(),
    either: z.discriminatedUnion('kind', [
      z.object({ kind: z.literal('date'), value: z.date() }),
      z.object({ kind: z.literal('text'), value: z.string() }),
    ]),
    tree,
  });
  let given;
  const typed = defineWorkflow({
    name: 'typed',
    input,
    plan: (step) => step.read('echo', { run: (c) => (given = c.input) }),
  });
  const { post, get, reaches } = await serve([typed]);
  const at = '2030-01-02T03:04:05.000Z';
  const json = {
    at,
    cents: '18446744073709551616',
    seen: [['a', at]],
    tags: ['1'],
    bytes: 'AQI=',
    maybe: at,
    either: { kind: 'text', value: at },
    tree: { at, children: [{ at, children: [] }] },
  };
  expect((await post('/api/runs', { workflow: 'typed', id: 'a', input: json })).body).toEqual({ id: 'a' });
  await reaches('a', 'committed');
  expect(given).toMatchObject({ cents: 2n ** 64n, seen: new Map([['a', new Date(at)]]), either: { value: at } });
  expect((await get('/api/runs/a')).body.result.output).toEqual(json);
  expect((await get('/ui/run?run=a')).body.input).toContain('18446744073709551616n');

  const noSuchDay = await post('/api/runs', { workflow: 'typed', input: { ...json, at: '2030-02-30T00:00:00Z' } });
  expect(noSuchDay.status).toBe(422);

  // Each reference in the document leads somewhere, those of a recursive input too.
  const { body: document, text } = await get('/api/openapi.json');
  const references = Array.from(text.matchAll(/"\$ref":"#\/([^"]*)"/g), ([, path]) => path);
  expect(references).toContainEqual(expect.stringContaining('$defs'));
  for (const path of references) expect(document).toHaveProperty(path.split('/'));
});

test('a signal that is sent again under its key is given once', async () => {
  const { post, engine } = await serve([
    defineWorkflow({
      name: 'late',
      input: z.any(),
      plan: (step) => sequence(step.sleep('nap', { duration: '1h' }), step.signal('go', { payload: z.int() })),
    }),
  ]);
  const run = await engine.start('late', {}, { id: 'a' });
  for (const key of ['k1', 'k1', 'k2'])
    await post('/api/runs/a/signal', { name: 'go', payload: 1 }, { 'idempotency-key': key });
  expect((await run.history()).filter(({ type }) => type === 'signalled')).toHaveLength(2);
});

test('workflows come with their versions, inputs and schedules, and the OpenAPI document with every route', async () => {
  const [order] = shop().workflows;
  const second = defineWorkflow({
    name: 'order',
    version: 2,
    input: z.object({}),
    deadline: '1h',
    plan: (step) => step.read('a', { run() {} }),
  });
  const schedules = [defineSchedule({ name: 'yearly', workflow: order, cron: '0 0 1 1 *', input: { sku: 'diary' } })];
  const { get } = await serve([order, second], { schedules });
  expect((await get('/api/workflows')).body.workflows).toMatchObject([
    { name: 'order', version: 2, steps: 1, deadline: 3_600_000, schedules: [] },
    {
      version: 1,
      steps: 4,
      input: { required: ['sku'] },
      schedules: [{ name: 'yearly', nextTick: expect.stringContaining('-01-01T00') }],
    },
  ]);

  const { paths, components } = (await get('/api/openapi.json')).body;
  const actions = ['cancel', 'retry', 'resolve', 'undo', 'signal', 'describe', 'output'].map(
    (action) => `runs/{id}/${action}`,
  );
  expect(Object.keys(paths)).toEqual(
    ['runs', 'runs/{id}', ...actions, 'complete', 'counts', 'workflows', 'events'].map((path) => `/api/${path}`),
  );
  expect(paths['/api/runs'].get.parameters).toContainEqual(expect.objectContaining({ name: 'status', in: 'query' }));
  const { anyOf } = paths['/api/runs'].post.requestBody.content['application/json'].schema;
  expect(Object.keys(components.schemas)).toEqual(['Problem', 'Input_order_v2', 'Input_order_v1']);
  expect(components.schemas[anyOf[1].properties.input.$ref.split('/').at(-1)].required).toEqual(['sku']);
});
