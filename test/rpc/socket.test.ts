import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { AmendsError } from '../../src/errors.js';
import { RpcClient } from '../../src/rpc/client.js';
import type { Service } from '../../src/rpc/service.js';
import { socketPath } from '../../src/rpc/socket/address.js';
import { SocketCarrier } from '../../src/rpc/socket/carrier.js';
import { listenOnSocket } from '../../src/rpc/socket/listener.js';
import { connectToLog } from '../../src/runtime/connect.js';
import { NO_TYPES } from '../../src/values/classes.js';
import { reviveGiven } from '../../src/values/given.js';
import { ManualClock } from '../support/manual-clock.js';

function folder() {
  const dir = mkdtempSync(join(tmpdir(), 'amends-control-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

async function connected(service: Partial<Service>, dataDir = folder()) {
  const server = await listenOnSocket(service as Service, dataDir);
  onTestFinished(() => server.close());
  const connection = await connectToLog({ dataDir });
  if (!connection) throw new Error('The server is not listening.');
  onTestFinished(() => connection.close());
  return { server, connection, client: connection.service, dataDir };
}

const running = { status: () => Promise.resolve('running' as const) };

/** A service whose `result` never comes, and the signal that each call to it got. */
function neverEnding() {
  const signals: (AbortSignal | undefined)[] = [];
  const result: Service['result'] = (_id, signal) => new Promise(() => signals.push(signal));
  return { signals, service: { ...running, result } };
}

/** Listens in a process of its own, which then runs `then`. */
function listenElsewhere(dataDir: string, then: string) {
  const server = new URL('../../dist/src/rpc/socket/listener.js', import.meta.url).href;
  const script = `await (await import('${server}')).listenOnSocket({}, process.argv[1]); ${then}`;
  return spawnSync(process.execPath, ['--input-type=module', '--eval', script, dataDir], { timeout: 20_000 });
}

test('values keep their types, however large, and requests do not mix', async () => {
  const inputs = new Map<string, unknown>();
  const { client } = await connected({
    start: ({ id = '', input }) => Promise.resolve((inputs.set(id, reviveGiven(input, 'The input', NO_TYPES)), id)),
  });
  const input = { at: new Date(0), amount: 5n, text: 'é\n'.repeat(400_000) };
  const ids = ['a', 'b', 'c'];
  expect(await Promise.all(ids.map((id) => client.start({ workflow: 'order', id, input })))).toEqual(ids);
  expect(inputs.get('b')).toEqual(input);
});

test("the service's error reaches the client by name", async () => {
  const { client } = await connected({ status: () => Promise.reject(new AmendsError('RunNotFoundError', 'No run.')) });
  await expect(client.status('x')).rejects.toMatchObject({ name: 'RunNotFoundError', message: 'No run.' });
});

test('nobody is reached in a folder that is missing, unused or closed', async () => {
  const { server, dataDir } = await connected(running);
  await server.close();
  for (const dir of [join(folder(), 'missing'), folder(), dataDir])
    expect(await connectToLog({ dataDir: dir })).toBeUndefined();
  expect(readdirSync(join(dataDir, 'control'))).toEqual([]);
});

test("a killed engine's socket reaches nobody, and the next engine replaces it", async () => {
  const dataDir = folder();
  listenElsewhere(dataDir, `process.kill(process.pid, 'SIGKILL')`);
  expect(statSync(socketPath(dataDir)).isSocket()).toBe(true);
  expect(await connectToLog({ dataDir })).toBeUndefined();
  expect(await (await connected(running, dataDir)).client.status('x')).toBe('running');
});

test('listening does not keep a process alive', () => {
  expect(listenElsewhere(folder(), '').status).toBe(0);
});

test("the socket's folder is its owner's alone, even if it was open before", async () => {
  const reused = folder();
  mkdirSync(join(reused, 'control'));
  chmodSync(join(reused, 'control'), 0o777);
  for (const dataDir of [folder(), reused]) {
    await connected(running, dataDir);
    expect(statSync(join(dataDir, 'control')).mode & 0o777).toBe(0o700);
  }
});

test("it refuses to listen where the socket's folder is a link or a file", async () => {
  const [linked, blocked] = [folder(), folder()];
  symlinkSync(folder(), join(linked, 'control'));
  writeFileSync(join(blocked, 'control'), '');
  for (const dataDir of [linked, blocked]) {
    await expect(listenOnSocket(running as Partial<Service> as Service, dataDir)).rejects.toThrow('control');
  }
});

test('folders whose paths differ only past the limit of a socket address are told apart', async () => {
  const deep = join(folder(), 'é'.repeat(100), 'x'.repeat(200));
  const one = await connected(running, join(deep, 'one'));
  const other = await connected({ status: () => Promise.resolve('stuck') }, join(deep, 'other'));
  expect([await one.client.status('x'), await other.client.status('x')]).toEqual(['running', 'stuck']);
  expect(statSync(socketPath(one.dataDir)).isSocket()).toBe(true);
});

test('a client that stops waiting ends the wait in the engine too', async () => {
  const { signals, service } = neverEnding();
  const { client } = await connected(service);
  const giveUp = new AbortController();
  const result = client.result('x', giveUp.signal);
  await expect.poll(() => signals.length).toBe(1);
  giveUp.abort(new Error('enough'));
  await expect(result).rejects.toThrow('enough');
  await expect.poll(() => signals[0]?.aborted).toBe(true);
});

test('a silent engine is given up after 30 seconds, but not a wait for a run or a pivot', async () => {
  const asked = [];
  const never = (id) => new Promise<never>(() => asked.push(id));
  const { dataDir } = await connected({ status: never, cancel: never, result: never });
  const clock = new ManualClock();
  const client = await new RpcClient(new SocketCarrier(dataDir), { id: 'me', clock }).open();
  const errors = ['status', 'cancel', 'result'].map((method) => client.service[method]('x').catch((error) => error));
  await expect.poll(() => asked.length).toBe(3);
  clock.advance(30_000);
  await client.close();
  expect(await Promise.all(errors)).toMatchObject([
    { name: 'UnavailableError', message: `The engine on ${dataDir} did not answer within 30 s.` },
    { name: 'ClosedError' },
    { name: 'ClosedError' },
  ]);
});

test.each([
  ['server', 'UnavailableError'],
  ['connection', 'ClosedError'],
] as const)('closing the %s fails waiting and later requests with %s', async (side, name) => {
  const { signals, service } = neverEnding();
  const sides = await connected(service);
  const waiting = sides.client.result('x').catch((error: unknown) => error);
  await expect.poll(() => signals.length).toBe(1);
  await sides[side].close();
  expect(await waiting).toMatchObject({ name });
  await expect(sides.client.status('x')).rejects.toMatchObject({ name });
});

test.each([
  ['is not a request', 'hello\n'],
  ['never ends', 'x'.repeat(33 * 1024 * 1024)],
])('a line that %s harms nobody else', async (_what, line) => {
  const { client, dataDir } = await connected(running);
  const socket = createConnection(socketPath(dataDir)).resume();
  socket.write(line);
  await once(socket, 'close').catch(() => undefined);
  expect(await client.status('x')).toBe('running');
});
