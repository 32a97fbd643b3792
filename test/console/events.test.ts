import { defineWorkflow } from 'amends';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { EventStreams } from '../../src/console/events.js';
import { Feed } from '../../src/engine/coordinator/feed.js';
import { serviceOf } from '../../src/rpc/facade.js';
import { open } from '../support/engines.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { serve } from './rig.js';

const quick = defineWorkflow({ name: 'quick', input: z.any(), plan: (step) => step.read('only', { run: () => 1 }) });

/** Gathers the text of a stream until the test ends. */
async function listenTo(url: string) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const { body } = await fetch(url, { signal: stop.signal });
  let text = '';
  const sink = new WritableStream({ write: (chunk) => void (text += chunk) });
  body
    .pipeThrough(new TextDecoderStream())
    .pipeTo(sink)
    .catch(() => undefined);
  const hears = (part) => expect.poll(() => text).toContain(part);
  await hears('event: reset\ndata: {}\n\n');
  return { hears, text: () => text };
}

function suite(options) {
  test('changes reach every stream, and progress only that of its run, with hidden fields hidden', async () => {
    let finish;
    const slow = defineWorkflow({
      name: 'slow',
      input: z.any(),
      hide: ['pin'],
      plan: (step) =>
        step.read('copy', {
          run: ({ progress }) => {
            progress({ done: 3, pin: '7391-secret' });
            return new Promise((resolve) => (finish = resolve));
          },
        }),
    });
    const { url, engine } = await serve([slow, quick], options());
    const [all, one] = [await listenTo(`${url}/api/events`), await listenTo(`${url}/api/events?run=a`)];
    await engine.start(quick, {}, { id: 'b\n\nevent: forged' });
    await engine.start(slow, {}, { id: 'a' });
    await one.hears('event: progress\ndata: {"id":"a","step":"copy","value":{"done":3,"pin":"[hidden]"}}');
    finish();
    for (const stream of [all, one]) await stream.hears('event: run\ndata: {"id":"a","status":"committed"}');
    await all.hears('{"id":"b\\n\\nevent: forged","status":"committed"}');
    expect(all.text()).not.toContain('progress');
    expect(one.text()).not.toContain('forged');
  });
}

describe('before an engine', () => suite(() => ({})));

describeWithRedis('before a client over Redis', () => {
  let redis;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis?.close());
  suite(() => ({ redis: redis.url }));
});

describe('a reader that is slow or gone', () => {
  const request = new Request('http://localhost/api/events');
  const next = async (reader) => Buffer.from((await reader.read()).value).toString();

  test('is kept a bounded number of changes, and then told to read afresh', async () => {
    const { engine } = await open([quick]);
    const { queries } = serviceOf(engine);
    const reader = new EventStreams().open(queries, request, undefined).body.getReader();
    expect(await next(reader)).toContain('reset');
    await Promise.all(Array.from({ length: 1100 }, async () => (await engine.start(quick, {})).result()));
    expect(await next(reader)).toBe('event: reset\ndata: {}\n\n');
    await (await engine.start(quick, {}, { id: 'after' })).result();
    expect(await next(reader)).toContain('"after"');
    await reader.cancel();
  });

  test('gives its place up', async () => {
    const { queries } = serviceOf((await open([])).engine);
    const streams = new EventStreams({ maxStreams: 2, pollDelayMs: 0, readerTimeoutMs: 200 });
    const openOne = () => streams.open(queries, request, undefined).body.getReader();
    const [hungUp, stalled] = [openOne(), openOne()];
    expect(openOne).toThrow('2 streams');
    await hungUp.cancel();
    openOne();
    await stalled.closed;
    expect(openOne).not.toThrow();
  });

  test('is soon out of the feed, so that runs cost what they did before', async () => {
    const { engine } = await open([quick]);
    const { queries } = serviceOf(engine);
    const told = vi.spyOn(Feed.prototype, 'synced');
    const isWatched = async () => {
      told.mockClear();
      await (await engine.start(quick, {})).result();
      return told.mock.calls.length > 0;
    };
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers().restoreAllMocks());
    expect(await isWatched()).toBe(false);
    await queries.changes({ watcher: 'w', turn: 0 });
    expect(await isWatched()).toBe(true);
    vi.advanceTimersByTime(5000);
    expect(await isWatched()).toBe(false);
  });
});

test('an answer that was lost on its way shows as missed changes', async () => {
  const { queries } = serviceOf((await open([])).engine);
  await queries.changes({ watcher: 'w', turn: 0 });
  expect(await queries.changes({ watcher: 'w', turn: 0 })).toMatchObject({ missed: true });
});
