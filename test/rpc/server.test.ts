import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { AmendsError } from '../../src/errors.js';
import { encodeRequest, encodeValue } from '../../src/rpc/codec.js';
import { RpcServer } from '../../src/rpc/server.js';
import { StillEncoded } from '../../src/values/given.js';
import { ManualClock } from '../support/manual-clock.js';

function rig(delivery, service) {
  const [clock, answers] = [new ManualClock(), []];
  const server = new RpcServer(service, { delivery, clock });
  const receive = (method, argument = 'a') =>
    server.receive('key', encodeRequest({ method, argument }), (answer) => answers.push(answer));
  return { clock, answers, server, receive };
}

const undone = (at) => ({ status: 'undone', startedAt: new Date(0), endedAt: new Date(at) });

/** A service whose `result` comes when the test says so. */
function waiting() {
  const waits = [];
  return { waits, service: { result: (_id, signal) => new Promise((end) => waits.push({ signal, end })) } };
}

test.for([
  ['direct', [expect.stringContaining('ClosedError')]],
  ['queued', []],
  ['lossy', []],
])('a coordinator that is closing says so only if no other can be asked: %s', async ([delivery, expected]) => {
  const { answers, receive } = rig(delivery, { status: () => Promise.reject(new AmendsError('ClosedError', 'Bye.')) });
  receive('status');
  await setImmediate();
  expect(answers).toEqual(expected);
});

test('copies of a request keep it alive, and it is dropped ten seconds after the last', () => {
  const { waits, service } = waiting();
  const { clock, receive } = rig('lossy', service);
  for (let copies = 0; copies < 3; copies++) {
    receive('result');
    clock.advance(10_000);
  }
  expect(waits.map(({ signal }) => signal.aborted)).toEqual([false]);
  clock.advance(500);
  expect(waits[0].signal.aborted).toBe(true);
});

test('a request that comes again after it was withdrawn is answered, once', async () => {
  const { waits, service } = waiting();
  const { answers, server, receive } = rig('queued', service);
  receive('result');
  server.withdraw('key');
  receive('result');
  waits[0].end(undone(1));
  await setImmediate();
  receive('result');
  expect(waits.map(({ signal }) => signal.aborted)).toEqual([true, false]);
  waits[1].end(undone(2));
  await setImmediate();
  expect(answers).toEqual([encodeValue(undone(2), { method: 'result', argument: 'a' })]);
});

test('a method that takes no signal is given none, since it may mean something else by a second argument', () => {
  const start = vi.fn().mockResolvedValue('a');
  rig('direct', { start }).receive('start', { workflow: 'order', input: 0 });
  expect(start.mock.calls).toEqual([[{ workflow: 'order', input: new StillEncoded('0') }]]);
});
