import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { Refusal, sequence } from 'amends';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { consoleHandler } from '../../src/console/index.js';
import { traceOfRequest } from '../../src/observability/trace.js';
import { onBothTransports, open } from '../support/engines.js';
import { flow, quickly, recordedLog } from './watching.js';

const [TRACE, SPAN] = ['0af7651916cd43dd8448eb211c80319c', 'b7ad6b7169203331'];

/** Sets a real SDK for the rest of the test. Returns a way to read the spans that have ended. */
function setSdk(...processors) {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter), ...processors] }),
  );
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => [trace, context].forEach((api) => api.disable()));
  return () => exporter.getFinishedSpans();
}

const inSpan = (name, work) =>
  trace.getTracer('app').startActiveSpan(name, async (span) => {
    try {
      return await work();
    } finally {
      span.end();
    }
  });

/** Each span as the names from its root down to it. */
function paths(spans) {
  const pathOf = ({ name, parentSpanContext }) => {
    if (!parentSpanContext) return name;
    const parent = spans.find((span) => span.spanContext().spanId === parentSpanContext.spanId);
    return `${parent ? pathOf(parent) : '?'} > ${name}`;
  };
  return spans.map(pathOf).sort();
}

const single = (run = () => 1) => flow((step) => step.read('look', { retry: quickly, run }));

onBothTransports(({ open }) => {
  test('one trace goes from the caller into handlers, a child and the undo, through a restart', async () => {
    const spans = setSdk();
    const child = flow(
      (step) =>
        step.compensatable('hold', { run: () => inSpan('query', () => 1), compensate: ({ log }) => log.warn('x') }),
      { name: 'stock' },
    );
    const workflow = flow(
      (step) =>
        sequence(
          step.child('reserve', { workflow: child, input: {} }),
          step.signal('go', { payload: z.any() }),
          step.pivot('charge', { run: ({ input }) => Promise.reject(new Refusal(`${input.card} declined`)) }),
        ),
      { hide: ['card'] },
    );
    const { logger, lines } = recordedLog('warn');
    const rig = await open([workflow], { logger });
    const client = await rig.client();
    await inSpan('request', () => client.start(workflow, { card: '4242' }, { id: 'r' }));
    await expect.poll(() => rig.engine.run('r').history()).toContainEqual(expect.objectContaining({ for: 'signal' }));
    const run = (await rig.restart()).run('r');
    await run.signal('go');
    await run.result();

    expect(paths(spans())).toEqual([
      'request',
      'request > start flow',
      'request > start flow > run charge',
      'request > start flow > start stock',
      'request > start flow > start stock > compensate hold',
      'request > start flow > start stock > run hold',
      'request > start flow > start stock > run hold > query',
      'request > start flow > start stock > workflow stock',
      'request > start flow > start stock > workflow stock',
      'request > start flow > workflow flow',
    ]);
    const named = (name) => spans().find((span) => span.name === name);
    const status = { code: SpanStatusCode.ERROR, message: '[hidden] declined' };
    expect(named('run charge')).toMatchObject({
      kind: SpanKind.CONSUMER,
      status,
      attributes: { 'amends.run.id': 'r', 'amends.step': 'charge', 'amends.attempt': 1, 'amends.outcome': 'refused' },
    });
    expect(named('workflow flow')).toMatchObject({ status, attributes: { 'amends.outcome': 'aborted' } });
    expect(JSON.stringify(spans().map(({ events }) => events))).not.toContain('4242 declined');
    const { traceId, spanId } = named('compensate hold').spanContext();
    expect(lines('x')).toMatchObject([{ trace_id: traceId, span_id: spanId }]);
  });
});

test('runs that share a sync keep their own traces, and one with no caller has a trace of its own', async () => {
  const workflow = single(({ runId }) => inSpan(`in ${runId}`, () => 1));
  const { engine } = await open([workflow]);
  const spans = setSdk();
  const finish = async (id) => (await engine.start(workflow, {}, { id })).result();
  await Promise.all([inSpan('a', () => finish('a')), inSpan('b', () => finish('b')), finish('c')]);
  expect(paths(spans()).filter((path) => path.includes('in '))).toEqual([
    'a > start flow > run look > in a',
    'b > start flow > run look > in b',
    'start flow > run look > in c',
  ]);
});

test("a request's headers carry the trace, its state and the decision not to sample", async () => {
  const spans = setSdk();
  const { engine } = await open([single()]);
  const start = async (flags) => {
    const headers = {
      traceparent: `00-${TRACE}-${SPAN}-${flags}`,
      tracestate: 'vendor=1',
      'content-type': 'application/json',
    };
    const request = new Request('http://localhost/api/runs', {
      method: 'POST',
      headers,
      body: '{"workflow":"flow","input":1}',
    });
    const { id } = await (await consoleHandler(engine, { token: false })(request)).json();
    await engine.run(id).result();
  };
  await start('00');
  expect(spans()).toEqual([]);
  await start('01');
  const contexts = spans().map((span) => span.spanContext());
  expect(contexts.map(({ traceId, traceState }) => [traceId, traceState.serialize()])).toEqual(
    Array(3).fill([TRACE, 'vendor=1']),
  );
});

test.each([
  [{}, undefined],
  [{ traceparent: 'nonsense' }, undefined],
  [{ traceparent: `00-${'0'.repeat(32)}-${SPAN}-01` }, undefined],
  [{ traceparent: `ff-${TRACE}-${SPAN}-01` }, undefined],
  [{ traceparent: `01-${TRACE}-${SPAN}-01-more` }, `00-${TRACE}-${SPAN}-01`],
  [{ traceparent: `00-${TRACE}-${SPAN}-01`, tracestate: `a=${'x'.repeat(600)}` }, `00-${TRACE}-${SPAN}-01`],
])('odd headers are passed over (%#)', (headers, expected) => {
  expect(traceOfRequest(new Headers(headers))).toBe(expected);
});

test('an attempt that times out ends its span then', async () => {
  const spans = setSdk();
  const hang = () => new Promise(() => undefined);
  const workflow = flow((step) => step.read('hang', { timeout: 5, retry: { attempts: 1 }, run: hang }));
  await (await (await open([workflow])).engine.start(workflow, {})).result();
  expect(spans().find(({ name }) => name === 'run hang').attributes['error.type']).toBe('TimeoutError');
});

test.each(['onStart', 'onEnd'])('an SDK that throws in %s harms no run', async (method) => {
  const fail = () => {
    throw new Error('broken');
  };
  setSdk({ onStart: () => undefined, onEnd: () => undefined, [method]: fail });
  const { engine } = await open([single(({ attempt }) => attempt)]);
  expect(await (await engine.start('flow', {})).result()).toMatchObject({ status: 'committed', output: 1 });
});
