// The text that the first release sends and expects. Its processes must keep working, so none of it may change.
import { parse } from 'devalue';
import { describe, expect, test, vi } from 'vitest';
import { RpcClient } from '../../src/rpc/client.js';
import { decodeAnswer, encodeRequest } from '../../src/rpc/codec.js';
import { serviceOf } from '../../src/rpc/facade.js';
import { serviceThrough } from '../../src/rpc/methods.js';
import { readAnswers, readRequests, writeAnswers, writeRequests } from '../../src/rpc/redis/messages.js';
import { RpcServer } from '../../src/rpc/server.js';
import { decodeResult } from '../../src/rpc/answers.js';
import { NO_TYPES } from '../../src/values/classes.js';
import { encode } from '../../src/values/encoding.js';
import { reviveGiven } from '../../src/values/given.js';
import { open } from '../support/engines.js';
import { billing, pay } from '../support/flows.js';
import { ManualClock } from '../support/manual-clock.js';

const request = (rest) => `[{"method":1,"argument":2},${rest}]`;
const answerOf = (service, text) =>
  new Promise((reply) =>
    new RpcServer(service, { delivery: 'direct', clock: new ManualClock() }).receive('', text, reply),
  );

/** With the input of a start decoded, as a coordinator does once it needs it. */
const callsOf = (handle) =>
  handle.mock.calls.map(([{ method, argument }]) => {
    if (method !== 'start') return [{ method, argument }];
    return [{ method, argument: { ...argument, input: reviveGiven(argument.input, 'The input', NO_TYPES) } }];
  });

const [startedAt, endedAt] = [new Date(0), new Date(1000)];
const DATES = '["Date","1970-01-01T00:00:00.000Z"],["Date","1970-01-01T00:00:01.000Z"]';
const output = encode({ sku: 'a name that is long enough to travel apart' });
const result = { status: 'committed', output: [output, null], kept: { pay: output }, value: 1, startedAt, endedAt };
const RESULT = `[{"value":1},{"status":2,"output":3,"kept":6,"value":8,"startedAt":9,"endedAt":10},"committed",[4,-1],{"sku":5},"a name that is long enough to travel apart",{"pay":7},{"sku":5},1,${DATES}]`;

const report = { input: encode([7]), history: [{ type: 'succeeded', output: '-1' }] };
const ANSWERS = {
  result: [result, RESULT],
  survey: [report, '[{"value":1},{"input":2,"history":4},[3],7,[5],{"type":6},"succeeded"]'],
  view: [
    { ...report, plan: { output: '7', members: [] } },
    '[{"value":1},{"input":2,"history":4,"plan":7},[3],7,[5],{"type":6},"succeeded",{"output":3,"members":8},[]]',
  ],
};

describe.for([
  [
    'start',
    { workflow: 'order', version: 2, id: 'a', input: { n: 5n } },
    String.raw`{"workflow":3,"version":4,"id":5,"input":6},"order",2,"a","[{\"n\":1},[\"BigInt\",\"5\"]]"`,
  ],
  ['start', { workflow: 'order', input: { n: 5 } }, String.raw`{"workflow":3,"input":4},"order","[{\"n\":1},5]"`],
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
])('%s', ([method, argument, sent]) => {
  const text = request(`"${method}",${sent}`);
  const [value, answer] = ANSWERS[method] ?? ['done', '[{"value":1},"done"]'];

  test('is served as it was released', async () => {
    const handle = vi.fn().mockResolvedValue(value);
    expect(await answerOf(serviceThrough(handle), text)).toBe(answer);
    expect(callsOf(handle)).toMatchObject([[{ method, argument }]]);
  });

  test('is sent to the first release as it was released, with a field that it passes over', () => {
    const [{ protocol, ...head }, ...parts] = JSON.parse(encodeRequest({ method, argument }, 'firstRelease'));
    const [releasedHead, ...releasedParts] = JSON.parse(text);
    expect([head, parts.slice(0, releasedParts.length)]).toEqual([releasedHead, releasedParts]);
    expect(parts[protocol - 1]).toBe(2);
  });

  test.for(['frames', 'firstRelease'])(
    'from a client of this release, as %s, is answered with a frame',
    async (style) => {
      const handle = vi.fn().mockResolvedValue(value);
      const frame = await answerOf(serviceThrough(handle), encodeRequest({ method, argument }, style));
      expect(callsOf(handle)).toMatchObject([[{ method, argument }]]);
      expect([frame[0], decodeAnswer(frame, { method, argument })]).toEqual(['2', value]);
    },
  );
});

test('in a frame a value is not escaped again, and travels once', async () => {
  expect(encodeRequest({ method: 'start', argument: { workflow: 'order', input: JSON.parse(output) } })).toBe(
    `2{"method":"start","argument":{"workflow":"order","input":1}}\t${output}`,
  );
  expect(await answerOf({ result: async () => result }, '2{"method":"result","argument":"a"}')).toBe(
    `2{"value":{"status":"committed","output":[1,null],"kept":{"pay":1},"value":1,"startedAt":0,"endedAt":1000}}\t${output}`,
  );
});

test('a client asks a coordinator of the first release again in its style, and leaves that once it is upgraded', async () => {
  const sent = [];
  let serve = (text) =>
    text.startsWith('[') ? RESULT : '[{"error":1},{"name":2,"message":3},"SyntaxError","Unexpected character"]';
  const send = async ({ request, settle }) => (sent.push(request[0]), settle(await serve(request)));
  const carrier = { delivery: 'direct', send, forget: () => undefined };
  const { service } = new RpcClient(carrier, { id: 'me', clock: new ManualClock() });
  const ask = async () => expect(decodeResult(await service.result('a'))).toEqual(decodeResult(result));
  await ask();
  await ask();
  serve = (text) => answerOf({ result: async () => result }, text);
  await ask();
  await ask();
  expect(sent).toEqual(['2', '[', '[', '[', '2']);
});

test('messages in Redis are JSON until both ends are known to take frames', () => {
  const requests = [[1, 'text']];
  const released = '{"client":"c","epoch":"e","requests":[[1,"text"]]}';
  const [first] = writeRequests({ client: 'c', epoch: 'e', requests, style: 'firstRelease' });
  const [later] = writeRequests({ client: 'c', epoch: 'e', requests, style: 'frames' });
  expect([first, later]).toEqual([
    released.replace(/}$/, ',"protocol":2}'),
    '2{"client":"c","epoch":"e","numbers":[1]}\ntext',
  ]);
  expect([released, first, later].map((text) => readRequests(text, expect.unreachable))).toEqual(
    ['firstRelease', 'frames', 'frames'].map((style) => ({ client: 'c', epoch: 'e', requests, style })),
  );

  const answers = ['firstRelease', 'frames'].flatMap((style) => writeAnswers('e', requests, style));
  expect(answers).toEqual(['[[1,"text"]]', '2{"epoch":"e","numbers":[1]}\ntext']);
  expect(answers.map((text) => readAnswers(text, expect.unreachable))).toEqual([
    { answers: requests },
    { epoch: 'e', answers: requests },
  ]);
});

test.for(['nope', 'constructor', '__proto__'])('the method "%s" is refused by name', async (method) => {
  const answer = await answerOf({}, request(`"${method}","a"`));
  const message = `The coordinator does not know the request "${method}". Upgrade it.`;
  expect(answer).toBe(`[{"error":1},{"name":2,"message":3},"InvalidOptionError",${JSON.stringify(message)}]`);
  expect(() => decodeAnswer(answer)).toThrow(expect.objectContaining({ name: 'InvalidOptionError', message }));
});

describe('what the first release lacks', () => {
  const described = { id: 'a', input: '7', steps: { pay: { state: 'awaiting', token: 't' }, sum: { output } } };
  const DESCRIBED = `2{"value":{"id":"a","input":"7","steps":{"pay":{"state":"awaiting","token":"t"},"sum":{"output":1}}}}\t${output}`;
  const sku = JSON.parse(output);
  const told = (status) => [{ status }, `2{"value":{"status":"${status}"}}`];
  const start = { workflow: 'order', input: 5, at: 1000 };
  const signal = { id: 'a', token: 't', name: 'scan[1]', payload: 5, options: { id: 's' } };

  test.for([
    ['start', start, '{"workflow":"order","input":"5","at":1000}}', 'a', '2{"value":"a"}'],
    ['signal', signal, '{"id":"a","token":"t","name":"scan[1]","payload":"5","options":{"id":"s"}}}', ...told('kept')],
    ['complete', { token: 't', output: sku }, `{"token":"t","output":1}}\t${output}`, ...told('applied')],
    ['complete', { token: 't', output: 5, isJson: true }, '{"token":"t","output":"5","isJson":true}}', ...told('kept')],
    ['complete', { token: 't', refused: 'No.' }, '{"token":"t","refused":"No."}}', ...told('repeated')],
    ['complete', { token: 't', unsendable: 'is odd.' }, '{"token":"t","unsendable":"is odd."}}', ...told('applied')],
    ['describe', 'a', '"a"}', described, DESCRIBED],
    ['survey', { question: 'describe', about: 'a' }, '{"question":"describe","about":"a"}}', described, DESCRIBED],
    [
      'outputOf',
      { id: 'a', step: 'pay', hide: true },
      '{"id":"a","step":"pay","hide":true}}',
      { output },
      `2{"value":{"output":1}}\t${output}`,
    ],
  ])('%s of %j has its text', async ([method, argument, sent, value, answer]) => {
    const text = `2{"method":"${method}","argument":${sent}`;
    const handle = vi.fn().mockResolvedValue(value);
    expect(encodeRequest({ method, argument })).toBe(text);
    expect(await answerOf(serviceThrough(handle), text)).toBe(answer);
    expect(callsOf(handle)).toMatchObject([[{ method, argument }]]);
    expect(decodeAnswer(answer, { method, argument })).toEqual(value);
  });

  test.for([
    ['start', start, '"at"'],
    ['signal', signal, 'the options of signal()'],
    ['signal', { ...signal, options: {} }, 'the options of signal()'],
  ])('%s of %j is never sent in a form that it would carry out in part', async ([method, argument, what]) => {
    const sent = [];
    const unparsed = '[{"error":1},{"name":2,"message":3},"SyntaxError","Unexpected character"]';
    const send = ({ request, settle }) => (sent.push(request[0]), settle(unparsed));
    const carrier = { delivery: 'direct', send, forget: () => undefined };
    const { service } = new RpcClient(carrier, { id: 'me', clock: new ManualClock() });
    const refusal = { name: 'InvalidOptionError', message: `The coordinator does not know ${what}. Upgrade it.` };
    // The second time, the client knows what it is talking to.
    await expect(service[method](argument)).rejects.toMatchObject(refusal);
    await expect(service[method](argument)).rejects.toMatchObject(refusal);
    expect(sent).toEqual(['2']);
  });

  test('is a state for a step that awaits its outcome, so its client is told that the step waits', async () => {
    const view = async () => ({ ...report, plan: { state: 'running', members: [{ state: 'awaiting', members: [] }] } });
    const { plan } = parse(await answerOf({ view }, request('"view","a"'))).value;
    expect([plan.state, plan.members[0].state]).toEqual(['running', 'waiting']);
  });

  test('does not keep its client from reading the history and the result of a run', async () => {
    const { engine } = await open([pay, billing]);
    await engine.complete('t', { output: { at: endedAt } });
    const runs = [
      await engine.start(pay, { token: 't' }, { id: 'a', at: new Date() }),
      await engine.start(billing, 2, { id: 'b' }),
    ];
    await runs[1].signal('stop', true, { id: 's' });
    for (const run of runs) {
      const ask = async (method) => parse(await answerOf(serviceOf(engine), request(`"${method}","${run.id}"`))).value;
      expect(await ask('result')).toEqual(await run.result());
      expect((await ask('view')).history).toEqual(await run.history());
    }
  });
});
