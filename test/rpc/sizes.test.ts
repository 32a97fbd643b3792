import { setImmediate } from 'node:timers/promises';
import { defineWorkflow, openEngine } from 'amends';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { decodeResult } from '../../src/rpc/answers.js';
import { RpcClient } from '../../src/rpc/client.js';
import { clientOf } from '../../src/rpc/facade.js';
import { RpcServer } from '../../src/rpc/server.js';
import { connectToLog } from '../../src/runtime/connect.js';
import { placeOfLog } from '../../src/runtime/log-place.js';
import { encode } from '../../src/values/encoding.js';
import { tempFolder } from '../support/engines.js';
import { ManualClock } from '../support/manual-clock.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';

const MIB = 1024 * 1024;
const resultWith = (output) => ({
  status: 'committed',
  output,
  kept: {},
  startedAt: new Date(0),
  endedAt: new Date(0),
});
/** Each differs from the others, so that none is sent only once. */
const pagesOf = (mib, page = 'x'.repeat(MIB)) => Array.from({ length: mib }, (_, n) => `"${n}${page.slice(n)}"`);

function rig(service) {
  const clock = new ManualClock();
  const link = {
    requests: [],
    answers: [],
    restart: () => (server = new RpcServer(service, { delivery: 'queued', clock })),
  };
  let server;
  link.restart();
  function send({ number, request, settle }) {
    link.requests.push(request);
    server.receive(`${number}`, request, (answer) => (link.answers.push(answer), link.onAnswer?.(), settle(answer)));
  }
  const carrier = { delivery: 'queued', send, forget: () => undefined, mayHaveArrived: () => true };
  const ask = (request) => new Promise((reply) => server.receive('raw', request, reply));
  return Object.assign(link, { clock, ask, service: new RpcClient(carrier, { id: 'me', clock }).service });
}

test('a long answer comes in pieces of 1 MiB, and is asked for again if the coordinator changes', async () => {
  const output = ['a😀'.repeat(400_000), '😀'.repeat(500_000), 'é'.repeat(900_000)];
  const link = rig({ result: async () => resultWith(output.map((text) => encode(text))) });
  link.onAnswer = () => link.answers.length === 3 && link.restart();
  const result = link.service.result('a');
  await setImmediate();
  link.clock.advance(500);
  expect(decodeResult(await result).output.map((text, at) => text === output[at])).toEqual([true, true, true]);
  expect(link.requests.filter((request) => request.includes('"result"'))).toHaveLength(2);
  expect(link.answers.filter((piece) => !piece.isWellFormed() || Buffer.byteLength(piece) > MIB + 2)).toEqual([]);
});

test('an answer that nobody fetches is dropped, which makes room for one that had none', async () => {
  const [large, other] = [pagesOf(254), pagesOf(3)];
  const link = rig({ result: async (id) => resultWith(id === 'large' ? large : other) });
  await link.ask('2{"method":"result","argument":"large"}');
  let fetched;
  void link.service.result('other').then(({ output }) => (fetched = output.length));
  for (const expected of [undefined, undefined, 3]) {
    await setImmediate();
    expect(fetched).toBe(expected);
    link.clock.advance(7500);
  }
});

test('an answer that is too large for its client is refused by name', async () => {
  const link = rig({ result: async (mib) => resultWith(pagesOf(Number(mib))) });
  expect(await link.ask('[{"method":1,"argument":2},"result","65"]')).toMatch(/^\[.*TooLargeError.*64 MiB\. Upgrade/);
  await expect(link.service.result('449')).rejects.toMatchObject({
    name: 'TooLargeError',
    message: expect.stringContaining('448 MiB'),
  });
});

test('a request that is too large is refused at either end', async () => {
  const link = rig({});
  await expect(link.service.list({ workflow: '€'.repeat(6 * MIB) })).rejects.toMatchObject({ name: 'TooLargeError' });
  expect(link.requests).toEqual([]);
  expect(await link.ask(`2{"method":"list","argument":{"workflow":"${'x'.repeat(16 * MIB)}"}}`)).toContain(
    'TooLargeError',
  );
});

test('large requests wait while 16 MiB are unanswered, and small ones pass them', async () => {
  const starts = [];
  const link = rig({
    start: ({ id }) => new Promise((end) => starts.push(() => end(id))),
    status: async () => 'running',
  });
  for (let n = 0; n < 10; n++) void link.service.start({ workflow: 'w', input: 'x'.repeat(2_000_000) });
  expect(await link.service.status('a')).toBe('running');
  expect(starts).toHaveLength(8);
  starts[0]();
  await setImmediate();
  expect(starts).toHaveLength(9);
});

async function expectLargeValuesToCross(options) {
  const echo = defineWorkflow({
    name: 'echo',
    input: z.any(),
    plan: (step) => step.read('echo', { run: ({ input }) => input }),
  });
  const engine = await openEngine({ workflows: [echo], ...options });
  onTestFinished(() => engine.close());
  const connection = await connectToLog(placeOfLog(options));
  onTestFinished(() => connection.close());
  const client = clientOf(connection.service);
  const inputs = Array.from({ length: 12 }, (_, n) => `${n}"€😀`.repeat(n < 9 ? 150_000 : 1));
  const crosses = async (input) => (await (await client.start(echo, input)).result()).output === input;
  expect(await Promise.all(inputs.map(crosses))).toEqual(inputs.map(() => true));
}

test('large requests and answers cross the socket', { timeout: 60_000 }, () =>
  expectLargeValuesToCross({ dataDir: tempFolder() }),
);

describeWithPostgres('a table beside the log', () => {
  test('carries more requests and answers than fit in one poll', { timeout: 60_000 }, async () => {
    const server = await startPostgres();
    onTestFinished(() => server.close());
    await expectLargeValuesToCross({ log: server.url });
  });
});
