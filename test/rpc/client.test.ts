import { expect, test, vi } from 'vitest';
import { RpcClient } from '../../src/rpc/client.js';
import { encodeValue } from '../../src/rpc/codec.js';
import { ManualClock } from '../support/manual-clock.js';

async function rig(overrides = {}) {
  const clock = new ManualClock();
  const carrier = {
    delivery: 'queued',
    timeoutMs: 5000,
    closedMessage: 'Closed.',
    state: 'up',
    send: vi.fn(),
    forget: vi.fn(),
    mayHaveArrived: () => true,
    check: () => ({ state: carrier.state, message: 'Nobody.' }),
    ...overrides,
  };
  const client = await new RpcClient(carrier, { id: 'me', clock }).open();
  const pass = (state, duration) => {
    carrier.state = state;
    clock.advance(duration);
  };
  return { clock, carrier, client, service: client.service, pass };
}

test.for([
  ['up', []],
  ['checking', []],
  ['silent', ['status']],
  ['down', ['status', 'cancel']],
  ['neverSeen', ['status', 'cancel', 'result']],
])('while the coordinator is %s, the timeout ends %j', async ([state, ended]) => {
  const { carrier, client, service, pass } = await rig();
  const methods = ['status', 'cancel', 'result'];
  const errors = Promise.all(methods.map((method) => service[method]('a').catch(({ name }) => name)));
  pass(state, 4999);
  expect(carrier.forget).not.toHaveBeenCalled();
  pass(state, 1);
  await client.close();
  expect(await errors).toEqual(methods.map((method) => (ended.includes(method) ? 'UnavailableError' : 'ClosedError')));
});

test('a sign of life starts the timeout afresh, and a check that lasts does not', async () => {
  const { service, carrier, pass } = await rig();
  const status = service.status('a');
  pass('down', 4500);
  pass('up', 500);
  pass('down', 4000);
  pass('checking', 5000);
  expect(carrier.forget).not.toHaveBeenCalled();
  pass('down', 500);
  await expect(status).rejects.toMatchObject({ name: 'UnavailableError', message: 'Nobody.' });
});

test.for([
  ['direct', 1],
  ['queued', 1],
  ['lossy', 3],
])('with %s delivery, a request is sent %i times in four seconds, and not after its answer', async ([delivery, n]) => {
  const { service, carrier, pass } = await rig({ delivery });
  const status = service.status('a');
  pass('up', 4000);
  carrier.send.mock.lastCall[0].settle(encodeValue('running', { method: 'status', argument: 'a' }));
  pass('up', 4000);
  expect(await status).toBe('running');
  expect(carrier.send).toHaveBeenCalledTimes(n);
});

test.for([
  [true, 'Closed. The run may have started: starting it again with the id "me_1" is safe.'],
  [false, 'Closed.'],
])('a start that is given up names its id only if it may have arrived: %s', async ([arrived, message]) => {
  const { client, service } = await rig({ mayHaveArrived: () => arrived });
  const start = service.start({ workflow: 'order', input: 0 }).catch((error) => error);
  await client.close();
  expect(await start).toMatchObject({ name: 'ClosedError', message });
});

test('a wait that is aborted is withdrawn, and one that was aborted before is never sent', async () => {
  const { service, carrier } = await rig();
  const giveUp = new AbortController();
  const result = service.result('a', giveUp.signal);
  giveUp.abort(new Error('Enough.'));
  await expect(result).rejects.toThrow('Enough.');
  await expect(service.result('a', giveUp.signal)).rejects.toThrow('Enough.');
  expect(carrier.send).toHaveBeenCalledOnce();
  expect(carrier.forget.mock.calls).toEqual(carrier.send.mock.calls);
});

test('a client that is closed sends nothing, and leaves no timer', async () => {
  const { client, service, carrier, clock } = await rig();
  await client.close();
  await expect(service.result('a')).rejects.toMatchObject({ name: 'ClosedError' });
  expect([carrier.send.mock.calls, clock.armed]).toEqual([[], 0]);
});

test('a carrier that cannot be opened is closed', async () => {
  const close = vi.fn();
  await expect(rig({ open: () => Promise.reject(new Error('Refused.')), close })).rejects.toThrow('Refused.');
  expect(close).toHaveBeenCalledOnce();
});

test('a large request is repeated less often, but before its server would drop it', async () => {
  const { service, carrier, client, pass } = await rig({ delivery: 'lossy' });
  const start = service.start({ workflow: 'w', input: 'x'.repeat(2_000_000) }).catch(({ name }) => name);
  pass('up', 7500);
  expect(carrier.send).toHaveBeenCalledTimes(1);
  pass('up', 500);
  expect(carrier.send).toHaveBeenCalledTimes(2);
  await client.close();
  expect(await start).toBe('ClosedError');
});
