// The text that the first release sends and expects. Its clients must keep working, so none of it may change.
import { expect, test, vi } from 'vitest';
import { decodeAnswer, encodeRequest } from '../../src/rpc/codec.js';
import { serviceThrough } from '../../src/rpc/methods.js';
import { RpcServer } from '../../src/rpc/server.js';
import { ManualClock } from '../support/manual-clock.js';

const request = (rest) => `[{"method":1,"argument":2},${rest}]`;
const answerOf = (service, text) =>
  new Promise((reply) =>
    new RpcServer(service, { delivery: 'direct', clock: new ManualClock() }).receive('', text, reply),
  );

test.for([
  [
    'start',
    { workflow: 'order', version: 2, id: 'a', input: { n: 5n } },
    String.raw`{"workflow":3,"version":4,"id":5,"input":6},"order",2,"a","[{\"n\":1},[\"BigInt\",\"5\"]]"`,
  ],
  ['result', 'a', '"a"'],
  ['status', 'a', '"a"'],
  ['view', 'a', '"a"'],
  ['cancel', 'a', '"a"'],
  [
    'signal',
    { id: 'a', token: 't', name: 'go', payload: new Date(0) },
    String.raw`{"id":3,"token":4,"name":5,"payload":6},"a","t","go","[[\"Date\",\"1970-01-01T00:00:00.000Z\"]]"`,
  ],
  ['retry', { id: 'a', token: 't' }, '{"id":3,"token":4},"a","t"'],
  [
    'resolve',
    { id: 'a', token: 't', step: 'pay', refused: 'No.' },
    '{"id":3,"token":4,"step":5,"refused":6,"output":7},"a","t","pay","No.","-1"',
  ],
  ['undo', 'a', '"a"'],
  ['list', { limit: 1 }, '{"limit":3},1'],
  ['expiredKeys', ['k'], '[3],"k"'],
  ['survey', { question: 'report', about: 'a' }, '{"question":3,"about":4},"report","a"'],
])('%s is sent and served as it was released', async ([method, argument, sent]) => {
  const text = request(`"${method}",${sent}`);
  expect(encodeRequest({ method, argument })).toBe(text);
  const handle = vi.fn().mockResolvedValue('done');
  expect(await answerOf(serviceThrough(handle), text)).toBe('[{"value":1},"done"]');
  expect(handle.mock.calls).toEqual([[expect.objectContaining({ method, argument })]]);
});

test.for(['nope', 'constructor', '__proto__'])('the method "%s" is refused by name', async (method) => {
  const answer = await answerOf({}, request(`"${method}","a"`));
  const message = `The coordinator does not know the request "${method}". Upgrade it.`;
  expect(answer).toBe(`[{"error":1},{"name":2,"message":3},"InvalidOptionError",${JSON.stringify(message)}]`);
  expect(() => decodeAnswer(answer)).toThrow(expect.objectContaining({ name: 'InvalidOptionError', message }));
});
