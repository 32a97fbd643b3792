import { Refusal, RetryLater, sequence } from 'amends';
import { httpSite } from 'amends/http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { open } from '../support/engines.js';
import { oneRequest, post, retry, service } from './http-service.js';
import { attemptsOf, define, refusing, start } from './runs.js';

const HOUR_MS = 3_600_000;
const send = async ({ http }) => (await http('/a', post)).text();
const lookUp = async ({ http }) => (await http('/a')).text();
const losingFirst = (answer) => service((number, { socket }) => (number === 1 ? void socket.destroy() : answer));
const errorsOf = async (run) => (await run.history()).flatMap(({ error }) => error?.message ?? []).join('\n');

describe('resolve', () => {
  test.for([
    [401, lookUp],
    [404, lookUp],
    [402, send],
  ])('takes %i for no verdict', async ([status, resolve]) => {
    const { baseUrl } = await losingFirst(status);
    const run = await oneRequest(httpSite('shop', { baseUrl }), { resolve });
    await expect.poll(() => run.status()).toBe('stuck');
    expect((await attemptsOf(run)).slice(0, 2)).toEqual(['run unknown', 'resolve unknown']);
  });

  const notFound = (error) => Promise.reject(error.status === 404 ? new Refusal() : error);
  test.for([
    ['the handler', {}, (context) => lookUp(context).catch(notFound)],
    ['classify', { classify: ({ status }) => (status === 404 ? 'refusal' : undefined) }, lookUp],
  ])('is refused on the word of %s', async ([, options, resolve]) => {
    const { baseUrl } = await losingFirst(404);
    const run = await oneRequest(httpSite('shop', { baseUrl, ...options }), { resolve });
    expect((await run.result()).status).toBe('aborted');
  });

  test("repeats a write under run's key, and reads under another", async () => {
    const { baseUrl, requests } = await service((number, { socket }) => (number === 3 ? void socket.destroy() : 200));
    const all = async (context) => [await lookUp(context), await send(context), await send(context)];
    const run = await oneRequest(httpSite('shop', { baseUrl }), { run: all, resolve: all });
    expect((await run.result()).status).toBe('committed');
    const keys = requests.map(({ key }) => key);
    expect(keys.slice(4)).toEqual(keys.slice(1, 3));
    expect(new Set(keys).size).toBe(4);
  });
});

describe('a key that the service may have forgotten', () => {
  /** Loses the answer to the first request for `/a`, and moves the clock on meanwhile. */
  function forgetful(elapsedMs) {
    vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    let isFirst = true;
    return service((_, { url }) => {
      if (url !== '/a' || !isFirst) return 200;
      isFirst = false;
      vi.setSystemTime(Date.now() + elapsedMs);
      return 500;
    });
  }
  const undone =
    (site, compensate = send) =>
    (step) =>
      sequence(step.compensatable('a', { site, retry, timeout: '7d', run() {}, compensate }), refusing(step));

  test.for([
    [{}, 23, 'aborted', 2],
    [{}, 24, 'stuck', 1],
    [{ keyLifetime: '1h' }, 1, 'stuck', 1],
    [{ keyLifetime: '3d' }, 48, 'aborted', 2],
  ])('with %j, an undo in doubt for %i hours is %s', async ([options, hours, status, sent]) => {
    const { baseUrl, requests } = await forgetful(hours * HOUR_MS);
    const run = await start(undone(httpSite('shop', { baseUrl, ...options })));
    await expect.poll(() => run.status()).toBe(status);
    expect(requests).toHaveLength(sent);
  });

  test('is held through a restart and a handler that wraps the error, until an operator retries', async () => {
    const { baseUrl, requests } = await forgetful(25 * HOUR_MS);
    const wrapping = (context) => send(context).catch((cause) => Promise.reject(new Error('No refund.', { cause })));
    const rig = await open([define(undone(httpSite('shop', { baseUrl }), wrapping))]);
    const { id } = await rig.engine.start('flow', null);
    await expect.poll(() => errorsOf(rig.engine.run(id))).toContain('"keyLifetime" is 1d');
    const run = (await rig.restart()).run(id);
    expect([await run.status(), requests.length]).toEqual(['stuck', 1]);
    await run.retry();
    expect((await run.result()).status).toBe('aborted');
    expect(requests.map(({ key }) => key)).toEqual([requests[0].key, requests[0].key]);
  });

  test('is not sent by an undo that an operator resolves', async () => {
    const { baseUrl, requests } = await forgetful(25 * HOUR_MS);
    const run = await start(undone(httpSite('shop', { baseUrl })));
    await expect.poll(() => run.status()).toBe('stuck');
    await run.resolve('a', { output: undefined });
    expect([(await run.result()).status, requests.length]).toEqual(['aborted', 1]);
  });

  test.for([
    ['run', undefined, 'stuck', ['POST']],
    ['a resolve that repeats', send, 'stuck', ['POST']],
    ['a resolve that looks up', lookUp, 'committed', ['POST', 'GET']],
  ])('is not sent again by %s', async ([, resolve, status, methods]) => {
    const { baseUrl, requests } = await forgetful(25 * HOUR_MS);
    const run = await oneRequest(httpSite('shop', { baseUrl }), { timeout: '7d', resolve });
    await expect.poll(() => run.status()).toBe(status);
    expect(requests.map(({ method }) => method)).toEqual(methods);
  });

  test('is not sent again by a handler that puts off every failure', async () => {
    const { baseUrl, requests } = await forgetful(25 * HOUR_MS);
    const patient = (context) => send(context).catch((cause) => Promise.reject(new RetryLater({ cause })));
    const run = await oneRequest(httpSite('shop', { baseUrl }), { timeout: '7d', run: patient });
    await expect.poll(() => run.status()).toBe('stuck');
    expect(requests).toHaveLength(1);
  });

  test('does not hold up a read step, whatever its method', async () => {
    const { baseUrl } = await forgetful(25 * HOUR_MS);
    const site = httpSite('shop', { baseUrl });
    const run = await start((step) => step.read('a', { site, retry, timeout: '7d', run: send }));
    await expect.poll(() => run.status()).toBe('committed');
  });
});

describe('a service that asks for a wait', () => {
  /** From each answer to the time of the next attempt. */
  async function waitsOf(run) {
    const history = await run.history();
    return history.flatMap(({ type, until }, index) => (type === 'waiting' ? until - history[index - 1].at : []));
  }

  test.for([{}, { 'retry-after': '0' }, { 'retry-after': '-1' }])('with 429 and %j is backed off', async (headers) => {
    const { baseUrl } = await service((number) => (number <= 4 ? [429, headers] : 200));
    const run = await oneRequest(httpSite('shop', { baseUrl }), { retry: { attempts: 1, delay: 20 } });
    expect((await run.result()).status).toBe('committed');
    const waits = await waitsOf(run);
    expect(waits.map((wait, index) => wait >= 15 * 2 ** index && wait <= 20 * 2 ** index)).toEqual(Array(4).fill(true));
  });

  test.for([
    ['a write', {}, 'run unknown'],
    ['a write with a resolve', { resolve: lookUp }, 'run unknown'],
    ['a read', { run: lookUp }, 'run deferred'],
  ])('with 503 is left alone by %s, for longer than its timeout', async ([, options, attempt]) => {
    const { baseUrl } = await service(() => [503, { 'retry-after': '3600' }]);
    const run = await oneRequest(httpSite('shop', { baseUrl }), options);
    await expect.poll(() => waitsOf(run)).toEqual([HOUR_MS]);
    expect(await attemptsOf(run)).toEqual([attempt]);
  });
});
