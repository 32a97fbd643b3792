import { defineSchedule, defineWorkflow, openEngine } from 'amends';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { systemClock } from '../../src/clock.js';
import { problemResponse } from '../../src/console/problem.js';
import { AmendsError } from '../../src/errors.js';
import { decodeRequest, encodeRequest } from '../../src/rpc/codec.js';
import { listenInRedis } from '../../src/rpc/redis/listener.js';
import { serviceOf } from '../../src/rpc/facade.js';
import { onBothTransports, open, tempFolder } from '../support/engines.js';

const waits = defineWorkflow({
  name: 'waits',
  input: z.any(),
  plan: (step) => step.signal('go', { payload: z.any() }),
});
const quick = defineWorkflow({ name: 'quick', input: z.any(), plan: (step) => step.read('look', { run: () => 1 }) });
const parent = defineWorkflow({
  name: 'parent',
  input: z.any(),
  plan: (step) => step.child('child', { workflow: quick, input: () => 0 }),
});
const overloaded = { name: 'OverloadedError', message: expect.stringContaining('limit of 2 unfinished runs') };

onBothTransports(({ open }) => {
  test('the cap refuses only new runs, and only until one has ended', async () => {
    const rig = await open([waits], { maxUnfinished: 2 });
    const client = await rig.client();
    const starts = await Promise.allSettled(['a', 'b', 'c', 'd'].map((id) => client.start(waits, 1, { id })));
    expect(starts.filter(({ reason }) => reason).map(({ reason }) => reason)).toMatchObject([overloaded, overloaded]);
    const ids = (await client.list()).map(({ id }) => id);
    expect(ids).toHaveLength(2);

    await expect(client.start(waits, 1)).rejects.toMatchObject(overloaded);
    await expect(client.start(waits, 2, { id: ids[0] })).rejects.toMatchObject({ name: 'RunConflictError' });
    const repeated = await client.start(waits, 1, { id: ids[0] });
    await repeated.signal('go');
    await repeated.result();
    await client.start(waits, 1, { id: 'e' });
    // Full again, and the repeat of a run that has ended is no new run either.
    expect(await (await client.start(waits, 1, { id: ids[0] })).status()).toBe('committed');
  });
});

test.for([undefined, 'id'])('a start with the id %s is refused before its input is decoded or checked', async (id) => {
  const check = vi.fn(() => true);
  const checked = defineWorkflow({
    name: 'checked',
    input: z.any().refine(check),
    plan: (step) => step.signal('go', { payload: z.any() }),
  });
  const { engine } = await open([checked], { maxUnfinished: 1 });
  await engine.start(checked, 0);
  check.mockClear();
  const request = encodeRequest({ method: 'start', argument: { workflow: 'checked', id, input: 'x'.repeat(10_000) } });
  const parse = vi.spyOn(JSON, 'parse');
  const refusal = await serviceOf(engine)
    .start(decodeRequest(request).argument)
    .catch((error) => error);
  const decoded = parse.mock.calls.filter(([text]) => text.length > 10_000);
  parse.mockRestore();
  expect([refusal.name, decoded.length, check.mock.calls.length]).toEqual(['OverloadedError', 0, 0]);
});

test('a child run and a tick start in spite of the cap', async () => {
  const schedules = [defineSchedule({ name: 'often', workflow: quick, cron: '* * * * * *', input: 0 })];
  const { engine } = await open([waits, quick, parent], { maxUnfinished: 1 });
  expect(await (await engine.start(parent, 0)).result()).toMatchObject({ status: 'committed' });

  const ticking = await open([waits, quick], { maxUnfinished: 1, schedules });
  await vi.waitFor(() => ticking.engine.start(waits, 0));
  const full = new Date();
  await expect.poll(() => ticking.engine.list({ workflow: 'quick', since: full })).not.toEqual([]);
});

test('recovery takes every run, even past a cap that has been lowered', async () => {
  const rig = await open([waits]);
  const runs = await Promise.all([1, 2, 3].map(() => rig.engine.start(waits, 0)));
  await rig.engine.close();
  const engine = await openEngine({ workflows: [waits], dataDir: rig.dataDir, maxUnfinished: 2 });
  try {
    await expect(engine.start(waits, 0)).rejects.toMatchObject(overloaded);
    for (const { id } of runs) await engine.run(id).signal('go');
    for (const { id } of runs) expect(await engine.run(id).result()).toMatchObject({ status: 'committed' });
  } finally {
    await engine.close();
  }
});

test('a copy of a refused start that arrives late is refused too, although there is room by then', async () => {
  const start = vi.fn().mockRejectedValueOnce(new AmendsError('OverloadedError', 'Full.')).mockResolvedValue('id');
  const answers = [];
  let receive;
  const broker = { listen: (_name, given) => (receive = given), post: (_name, text) => answers.push(text) };
  const server = listenInRedis({ start }, { broker, clock: systemClock, epoch: 'e', warn() {} });
  const request = encodeRequest({ method: 'start', argument: { workflow: 'waits', id: 'id', input: 0 } });
  for (const copies of [1, 2]) {
    receive(JSON.stringify({ client: 'c', epoch: 'e', requests: [[1, request]] }));
    await expect.poll(() => answers.length).toBe(copies);
  }
  server.close();
  expect(answers).toEqual([expect.stringContaining('OverloadedError'), answers[0]]);
  expect(start).toHaveBeenCalledOnce();
});

test('over HTTP it is a 429 that says when to try again', () => {
  const response = problemResponse(new AmendsError('OverloadedError', 'Full.'));
  expect([response.status, response.headers.get('retry-after')]).toEqual([429, '1']);
});

test.for([0, 1.5, '10', null])('a cap of %j is refused', async (maxUnfinished) => {
  const opening = openEngine({ workflows: [waits], dataDir: tempFolder(), maxUnfinished });
  await expect(opening).rejects.toThrow('"maxUnfinished" must be a whole number');
});
