// The two ends of the protocol, each against the text that a process of the first release sends and expects.
import { setImmediate } from 'node:timers/promises';
import { defineWorkflow } from 'amends';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { Catalog } from '../../src/plan/catalog.js';
import { queueOf } from '../../src/transport/remote/capabilities.js';
import { readJob } from '../../src/transport/remote/job-body.js';
import { readFromWorker, readToWorker } from '../../src/transport/remote/messages.js';
import { RemoteTransport } from '../../src/transport/remote/remote-transport.js';
import { RemoteWorker } from '../../src/transport/remote/remote-worker.js';
import { encode } from '../../src/values/encoding.js';
import { ManualClock } from '../support/manual-clock.js';

const MIB = 1024 * 1024;
const run = ({ input, progress }) => (progress(input.progress ?? [1]), { got: input.sku, bytes: input.bytes });
const catalog = new Catalog([defineWorkflow({ name: 'w', input: z.any(), plan: (step) => step.read('ask', { run }) })]);
const plan = catalog.all()[0].fingerprint;
const taskOf = (id, values) => ({
  id,
  plan,
  node: 0,
  handler: 'run',
  attempt: 1,
  runId: 'r',
  timeout: 9000,
  ...values,
});
const head = (id) => `"id":"${id}","plan":"${plan}","node":0,"handler":"run","attempt":1,"runId":"r","timeout":9000`;

function parts() {
  const rig = { clock: new ManualClock(), posted: [], jobs: [], queues: new Set() };
  rig.broker = {
    connect: async () => undefined,
    heartbeats: async () => new Map(),
    announce: async () => true,
    coordinator: async () => 'e',
    startHeartbeat: () => undefined,
    listen: (_mailbox, listener) => (rig.receive = listener),
    consume: (_queue, take) => (rig.take = take),
    post: (_mailbox, text) => rig.posted.push(text),
    enqueue: (queue, { body }) => (rig.queues.add(queue), rig.jobs.push(body)),
  };
  rig.settle = async (ms = 0) => {
    for (let turn = 0; turn < 3; turn++) {
      rig.clock.advance(turn === 0 ? ms : 0);
      await setImmediate();
    }
  };
  return rig;
}

async function coordinator() {
  const rig = parts();
  const { broker, clock } = rig;
  const transport = new RemoteTransport({ catalog, broker, clock, epoch: 'e', warn: expect.unreachable });
  const reports = [];
  await transport.open({
    report: (...report) => reports.push(report.slice(0, 2)),
    queued: () => undefined,
    claim: (_id, _claimant, answer) => answer(true),
  });
  transport.resumed();
  const say = (worker, rest) => (rig.receive(`{"worker":"${worker}","at":0,"claims":[],${rest}}`), rig.settle());
  const join = (worker, capabilities) => say(worker, `"spare":[],"reports":[],"repertoire":${capabilities}`);
  const dispatch = (...tasks) => (tasks.forEach((task) => transport.dispatch(task)), rig.settle());
  return { ...rig, reports, say, join, dispatch };
}

async function worker() {
  const rig = parts();
  const { broker, clock } = rig;
  await new RemoteWorker({ id: 'w', catalog, broker, clock, concurrency: 50, warn: expect.unreachable }).open();
  await rig.settle();
  const hear = (rest) => {
    rig.receive(JSON.stringify({ granted: [], denied: [], abort: [], stored: [], ...rest }));
    return rig.settle();
  };
  return { ...rig, hear };
}

const [OLD, NEW] = [`{"plans":["${plan}"]}`, `{"plans":["${plan}"],"protocol":2}`];

describe('a coordinator', () => {
  const input = encode({ sku: 'a name that is long enough to travel apart' });
  const values = { input, needs: { all: [encode([1]), null], bytes: encode(Buffer.from([1])) } };

  test('sends frames only while every worker of the queue can read them, and recalls those that are out', async () => {
    const { join, dispatch, jobs, queues } = await coordinator();
    await join('new', NEW);
    await dispatch(taskOf('a-0-1', { input }), taskOf('b-0-1', { input }));
    expect(jobs.splice(0)).toEqual([`2[{${head('a-0-1')},"input":1},{${head('b-0-1')},"input":1}]\t${input}`]);

    await join('old', OLD);
    const released = String.raw`"input":"[{\"sku\":1},\"a name that is long enough to travel apart\"]"`;
    expect(jobs.splice(0)).toEqual([`[{${head('a-0-1')},${released}},{${head('b-0-1')},${released}}]`]);
    await dispatch(taskOf('c-0-1', values));
    const needs = String.raw`"needs":{"all":["[[1],1]",null],"bytes":"[[\"Uint8Array\",1],[\"ArrayBuffer\",\"AQ==\"]]"}`;
    expect(jobs.splice(0)).toEqual([`[{${head('c-0-1')},${released},${needs}}]`]);

    await join('old', '{"plans":[]}');
    await join('third', NEW);
    await dispatch(taskOf('d-0-1', values));
    expect(jobs.map((job) => [job[0], readJob(job, expect.unreachable)])).toEqual([
      ['2', [{ task: taskOf('d-0-1', values) }]],
    ]);
    expect([...queues]).toEqual([queueOf({ plans: [plan] })]);
  });

  test('leaves an input of middling size out of the job, and sends it with each grant that lacks it', async () => {
    const { join, dispatch, jobs, posted, receive, settle } = await coordinator();
    const order = encode({ sku: 'x'.repeat(2000) });
    await join('w', NEW);
    await dispatch(taskOf('a-0-1', { input: order }), taskOf('b-0-1', { input: order }));
    expect(jobs).toEqual([`2[{${head('a-0-1')}},{${head('b-0-1')}}]`]);
    const grant = `2{"granted":[[1,0],[2,0]],"denied":[],"abort":[],"stored":[],"protocol":2,"inputs":[[2,1]]}\t${order}`;
    for (let copies = 0; copies < 2; copies++) {
      receive('{"worker":"w","at":0,"claims":[["a-0-1",1],["b-0-1",2]],"lacking":[2],"spare":[],"reports":[]}');
      await settle();
      expect(posted.splice(0)).toEqual([grant]);
    }
  });

  test('cuts grants into messages by the bytes of their inputs, and keeps each with its own', async () => {
    const { join, dispatch, posted, receive, settle } = await coordinator();
    const claims = Array.from({ length: 30 }, (_, n) => [`r${n}-0-1`, n]);
    const tickets = claims.map(([, ticket]) => ticket);
    await join('w', NEW);
    await dispatch(...claims.map(([id]) => taskOf(id, { input: encode(id + '€'.repeat(30_000)) })));
    receive(JSON.stringify({ worker: 'w', at: 0, claims, lacking: tickets, spare: [], reports: [] }));
    await settle();
    for (const text of posted) expect(Buffer.byteLength(text)).toBeLessThan(MIB + 4096);
    const messages = posted.map((text) => readToWorker(text, expect.unreachable));
    const ticketsIn = (field) => messages.map((message) => message[field].map(([ticket]) => ticket));
    expect(ticketsIn('inputs')).toEqual(ticketsIn('granted'));
    expect(ticketsIn('granted').flat()).toEqual(tickets);
  });

  test('takes the report of the first release', async () => {
    const { say, reports } = await coordinator();
    await say('old', String.raw`"spare":[],"reports":[[2,"a-0-1",1,{"type":"succeeded","output":"[{\"n\":1},5]"}]]`);
    expect(reports).toEqual([['a-0-1', { type: 'succeeded', output: '[{"n":1},5]' }]]);
  });

  test.for([
    [OLD, 65, /limit of 64 MiB for a worker of the first release/],
    [NEW, 257, /limit of 256 MiB\.$/],
  ])('leaves a task that it cannot send to an operator, and sends the others: %s', async ([workers, mib, message]) => {
    const { join, dispatch, jobs, reports } = await coordinator();
    await join('w', workers);
    const pages = Array(mib).fill(encode('x'.repeat(MIB)));
    await dispatch(taskOf('a-0-1', { input, needs: { pages } }), taskOf('b-0-1', { input }));
    const error = { name: 'TooLargeError', message: expect.stringMatching(message) };
    expect(reports).toMatchObject([['a-0-1', { type: 'deferred', obstacle: 'retrying', error }]]);
    expect(jobs.flatMap((job) => readJob(job, expect.unreachable)).map(({ task }) => task.id)).toEqual(['b-0-1']);
  });

  test('gives a large task for the first release a job of its own', async () => {
    const { join, dispatch, jobs } = await coordinator();
    await join('old', OLD);
    await dispatch(taskOf('a-0-1', { input }), taskOf('b-0-1', { input: encode('€'.repeat(MIB / 2)) }));
    expect(jobs.map((job) => JSON.parse(job).map(({ id }) => id))).toEqual([['a-0-1'], ['b-0-1']]);
  });
});

describe('what is malformed is dropped with a warning', () => {
  function expectDropped(read, text) {
    const warnings = [];
    expect(read(text, (warning) => warnings.push(warning)) ?? []).toEqual([]);
    expect(warnings).toHaveLength(1);
  }
  const fromWorker = (fields) => JSON.stringify({ worker: 'w', at: 0, claims: [], spare: [], reports: [], ...fields });

  test.for([
    { id: 1 },
    { plan: undefined },
    { node: -1 },
    { handler: 'toString' },
    { attempt: 0 },
    { runId: null },
    { input: 7 },
    { needs: null },
    { output: {} },
    { window: {} },
    { timeout: 0 },
    { step: 1 },
    { deferrals: 1.5 },
    { inDoubtSince: '1' },
    { apart: [{ field: 'id', key: 'k', chars: 1 }] },
  ])('a task with %j', (fields) => expectDropped(readJob, `2${JSON.stringify([taskOf('a-0-1', fields)])}`));

  test.for([
    { claims: [['a', 1, 1]] },
    { claims: [['a', 1.5]] },
    { claims: {} },
    { lacking: ['1'] },
    { reports: [[1, 'a', 1, null]] },
    { reports: [[1, 'a', 1, { type: 'succeeded', output: 1 }]] },
    { reports: [[1, 'a', 1, { type: 'refused' }]] },
  ])("a worker's %j", (fields) => expectDropped(readFromWorker, fromWorker(fields)));

  test.for([{ granted: [[1]] }, { stored: [null] }, { inputs: [[1, 1]] }])("a coordinator's %j", (fields) =>
    expectDropped(readToWorker, `2${JSON.stringify({ granted: [], denied: [], abort: [], stored: [], ...fields })}`),
  );

  test('but an outcome only loses the fields that are not known', () => {
    const outcome = { type: 'succeeded', output: '1' };
    const text = fromWorker({ reports: [[1, 'a', 1, { ...outcome, other: 1 }]] });
    expect(readFromWorker(text, expect.unreachable).reports).toEqual([[1, 'a', 1, outcome]]);
  });
});

describe('a worker', () => {
  const job = (input) => `[{${head('a-0-1')},"input":${JSON.stringify(input)}}]`;
  const message = (rest) => `{"worker":"w","at":0,"claims":[],"spare":[],${rest}}`;

  test('answers a coordinator of the first release in its style', async () => {
    const { take, hear, posted } = await worker();
    void take(job('[{"sku":1},"x"]'));
    await hear({ granted: [[1, 0]] });
    expect(posted).toEqual([
      message(`"reports":[],"repertoire":${NEW}`),
      '{"worker":"w","at":0,"claims":[["a-0-1",1]],"spare":[],"reports":[]}',
      message('"reports":[],"progress":[["a-0-1","[[1],1]"]]'),
      message(String.raw`"reports":[[2,"a-0-1",1,{"type":"succeeded","output":"[{\"got\":1,\"bytes\":-1},\"x\"]"}]]`),
    ]);
  });

  test('keeps from the first release a progress that has grown too long for it', async () => {
    const { take, hear, posted } = await worker();
    void take(job(encode({ progress: '<'.repeat(4000) })));
    await hear({ granted: [[1, 0]] });
    expect(posted.join()).toContain('succeeded');
    expect(posted.join()).not.toContain('progress');
  });

  test('repeats a report in the style of whichever coordinator spoke last', async () => {
    const { take, hear, posted } = await worker();
    void take(job(encode({ bytes: Buffer.from([1]) })));
    await hear({ granted: [[1, 0]], protocol: 2 });
    expect(posted.at(-1)).toMatch(/^2\{.*\}\t.*"Buffer"/);
    await hear({ roll: 'e' });
    expect(JSON.parse(posted.at(-1)).reports[0][3].output).toContain('"Uint8Array"');
  });

  test('has at most 16 MiB of reports unanswered, in turns, and owns up to the rest at a roll call', async () => {
    const { take, hear, posted, settle } = await worker();
    const ids = Array.from({ length: 21 }, (_, n) => `r${n}-0-1`);
    const inputOf = (n) => encode({ sku: n < 20 ? 'x'.repeat(MIB - 100) : 'small' });
    void take(JSON.stringify(ids.map((id, n) => taskOf(id, { input: inputOf(n) }))));
    await hear({ granted: ids.map((_, n) => [n + 1, 0]), protocol: 2 });
    const heads = () =>
      posted.splice(0).map((text) => {
        expect(text.length).toBeLessThan(MIB + 4096);
        return JSON.parse(text.replace(/^2/, '').split('\t')[0]);
      });
    const reported = () => heads().flatMap(({ reports }) => reports.map(([, id]) => id));
    expect(reported()).toEqual([...ids.slice(0, 16), ids[20]]);

    // The small one is repeated each second, and those of nearly 1 MiB after four.
    for (let tick = 1; tick < 8; tick++) await settle(500);
    expect(reported()).toEqual([ids[20], ids[20], ids[20]]);
    await settle(500);
    expect(reported().sort()).toEqual([...ids.slice(16), ...ids.slice(0, 12)].sort());
    await hear({ roll: 'e', protocol: 2 });
    expect(
      heads()[0]
        .roll.held.map(([id]) => id)
        .sort(),
    ).toEqual(ids.toSorted());
  });

  test('asks for an input until a grant brings it, and keeps it for the later steps of that run alone', async () => {
    const { take, hear, posted, settle } = await worker();
    const lacking = () => posted.splice(0).flatMap((text) => /"lacking":\[(.*?)\]/.exec(text)?.[1] ?? []);
    void take(`2[{${head('a-0-1')}}]`);
    await hear({ granted: [[1, 0]], protocol: 2 });
    await settle(500);
    await settle(500);
    await hear({ roll: 'e', protocol: 2 });
    expect(posted.join()).not.toMatch(/succeeded|unknown/);
    expect(lacking()).toEqual(['1', '1', '1']);
    await hear({ granted: [[1, 1000]], inputs: [[1, encode({ sku: 'kept' })]], protocol: 2 });
    expect(posted.at(-1)).toMatch(/a-0-1.*succeeded.*kept/);

    void take(`2[{${head('a-0-2')}},{${head('b-0-1')}}]`);
    await hear({ granted: [[3, 1000]], protocol: 2 });
    expect(posted.at(-1)).toMatch(/a-0-2.*succeeded.*kept/);
    expect(lacking()).toEqual(['4']);
  });

  describe('that lacks a large value', () => {
    const text = encode({ sku: 'large' });
    const apart = [{ field: 'input', key: 'k', chars: text.length }];
    const offer = (id) => `2${JSON.stringify([taskOf(id, { input: '', apart })])}`;
    const piece = (offset, end) => `2{"key":"k","offset":${offset}}\n${text.slice(offset, end)}`;

    test('asks for each piece until it comes, starts with the last, and does not ask again', async () => {
      const { take, hear, receive, posted, settle } = await worker();
      const wants = () => posted.splice(0).flatMap((text) => /"wants":\[\[.*?(\d+)\]\]/.exec(text)?.[1] ?? []);
      void take(offer('a-0-1'));
      await hear({ granted: [[1, 0]], protocol: 2 });
      for (const copy of [piece(0, 4), piece(0, 4), piece(8)]) receive(copy);
      await settle(500);
      await settle(500);
      expect(posted.join()).not.toContain('succeeded');
      expect(wants()).toEqual(['0', '4', '4']);
      receive(piece(4));
      await settle();
      expect(posted.at(-1)).toMatch(/succeeded.*large/);

      void take(offer('b-0-1'));
      await hear({ granted: [[3, 1000]], protocol: 2 });
      expect(posted.at(-1)).toMatch(/b-0-1.*succeeded.*large/);
      expect(wants()).toEqual([]);
    });

    test.for(['is dropped', 'gets nothing for a minute'])('gives the task back unstarted if it %s', async (why) => {
      const { take, hear, posted, settle } = await worker();
      void take(offer('a-0-1'));
      await hear({ granted: [[1, 0]], protocol: 2 });
      if (why === 'is dropped') await hear({ abort: ['a-0-1'], protocol: 2 });
      else for (let ticks = 0; ticks <= 120; ticks++) await settle(500);
      expect(posted.at(-1)).toContain('"reports":[[2,"a-0-1",1,{"type":"skipped"}]]');
    });
  });
});
