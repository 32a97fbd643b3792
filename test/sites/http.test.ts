import { once } from 'node:events';
import { sequence } from 'amends';
import { httpSite } from 'amends/http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { oneRequest, post, retry, service } from './http-service.js';
import { attemptsOf, refusing, start } from './runs.js';

test('two requests and that of their undo have different keys, each the same on a retry', async () => {
  const { baseUrl, requests } = await service((number) => (number === 3 || number === 6 ? 503 : 200));
  const site = httpSite('shop', { baseUrl });
  const run = async ({ http, attempt }) => {
    if (attempt === 1) await http('/only-at-first');
    await http('/a', post);
    await http(new Request(`${baseUrl}/a?sent=${attempt}`, { ...post, body: 'x' }));
  };
  const plan = (step) =>
    sequence(step.compensatable('a', { site, retry, run, compensate: ({ http }) => http('/a', post) }), refusing(step));
  await (await start(plan)).result();
  const [, first, second, , , third] = requests.map(({ key }) => key);
  expect(requests.slice(1).map(({ key }) => key)).toEqual([first, second, first, second, third, third]);
  await (await start(plan)).result();
  expect(new Set(requests.map(({ key }) => key)).size).toBe(8);
  expect(first).toMatch(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/);
});

test('a 409 while the first request with that key is still running is retried, not refused', async () => {
  const { baseUrl, requests } = await service((number) => [undefined, 409, [200, {}, 'paid']][number - 1]);
  const run = await oneRequest(httpSite('shop', { baseUrl }), { timeout: 1000 });
  expect(await run.result()).toMatchObject({ status: 'committed', output: 'paid' });
  expect(await attemptsOf(run)).toEqual(['run unknown', 'run unknown', 'run succeeded']);
  expect(new Set(requests.map(({ key }) => key)).size).toBe(1);
});

test.for([
  ...[400, 401, 404, 422].map((status) => [status, 'refused']),
  ...[303, 408, 409, 425, 500, 503].map((status) => [status, 'unknown']),
  [429, 'deferred'],
  [204, 'succeeded'],
  ['a dropped connection', 'unknown'],
])('%s is %s', async ([status, ending]) => {
  const first = ({ socket }) => (typeof status === 'number' ? [status, { location: '/b' }] : void socket.destroy());
  const { baseUrl } = await service((number, request) => (number > 1 ? 200 : first(request)));
  const run = await oneRequest(httpSite('shop', { baseUrl }));
  await run.result();
  expect((await attemptsOf(run))[0]).toBe(`run ${ending}`);
});

test('a refused connection costs no attempt', async () => {
  const { baseUrl, close } = await service(() => 200);
  close();
  const run = await oneRequest(httpSite('shop', { baseUrl }), { retry: { attempts: 1, delay: 5 } });
  await expect.poll(async () => (await attemptsOf(run)).slice(0, 2)).toEqual(['run deferred', 'run deferred']);
});

test.for([
  [{ 'retry-after': '120' }, 120_000],
  [{ 'retry-after': 'Mon, 01 Jan 2001 00:05:00 GMT', date: 'Mon, 01 Jan 2001 00:00:00 GMT' }, 300_000],
  [{ 'retry-after': 'Monday, 01-Jan-01 00:05:00 GMT', date: 'Mon, 01 Jan 2001 00:00:00 GMT' }, 300_000],
  [{ 'retry-after': 'Mon Jan  1 00:05:00 2001', date: 'Mon, 01 Jan 2001 00:00:00 GMT' }, 300_000],
])('%j puts the next attempt off by %i ms', async ([headers, wait]) => {
  // A date that names no zone must not be read as local time.
  vi.stubEnv('TZ', 'Asia/Tokyo');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { baseUrl } = await service(() => [429, headers]);
  const run = await oneRequest(httpSite('shop', { baseUrl }), { retry: { delay: '1m' } });
  await expect.poll(() => run.status()).toBe('waiting');
  const [deferred, waiting] = (await run.history()).slice(-2);
  expect(waiting.until - deferred.at).toBe(wait);
});

test.for([
  ['POST', ['run unknown', 'run refused', 'compensate succeeded']],
  ['GET', ['run refused']],
])('a refusal after a %s that succeeded: %j', async ([method, attempts]) => {
  const { baseUrl } = await service((_, { url }) => (url === '/second' ? 402 : 200));
  const site = httpSite('shop', { baseUrl });
  const twice = ({ http }) => http('/first', { method }).then(() => http('/second', post));
  const run = await start((step) => step.compensatable('a', { site, retry, run: twice, compensate: () => {} }));
  expect(await run.result()).toMatchObject({ status: 'aborted', error: { name: 'Refusal', status: 402 } });
  expect(await attemptsOf(run)).toEqual(attempts);
});

test('the mapping can be overridden, and a handler can read the answer that it catches', async () => {
  const answers = [
    [200, {}, 'try later'],
    [409, {}, 'sold out'],
  ];
  const { baseUrl } = await service((number) => answers[number - 1]);
  const endings = { 'try later': 'retryLater', 'sold out': 'refusal' };
  const site = httpSite('shop', { baseUrl, classify: async (response) => endings[await response.text()] });
  const read = (error) => (error.name === 'Refusal' ? error.response.text() : Promise.reject(error));
  const run = await oneRequest(site, { run: ({ http }) => http('/a', post).catch(read) });
  expect((await run.result()).output).toBe('sold out');
  expect(await attemptsOf(run)).toEqual(['run deferred', 'run succeeded']);
});

test('a cancel ends the request in flight, and none can follow the handler', async () => {
  let closed;
  const { baseUrl, requests } = await service((_number, _request, response) => void (closed = once(response, 'close')));
  let kept;
  const site = httpSite('shop', { baseUrl });
  const compensate = ({ http }) => void (kept = http);
  const run = await start((step) => step.compensatable('a', { site, run: ({ http }) => http('/a', post), compensate }));
  await expect.poll(() => requests).toHaveLength(1);
  await run.cancel();
  await Promise.all([closed, run.result()]);
  await expect(kept('/late', post)).rejects.toThrow('after its handler had returned');
  expect(requests).toHaveLength(1);
});

test("the site's headers go only to its own origin, and a handler's own key stands", async () => {
  const [own, other] = [await service(() => 200), await service(() => 200)];
  const site = httpSite('shop', {
    baseUrl: own.baseUrl,
    headers: { authorization: 'secret' },
    keyHeader: 'Request-Id',
  });
  const run = ({ http }) => Promise.all([http('/a', { headers: { 'request-id': 'mine' } }), http(other.baseUrl)]);
  await (await oneRequest(site, { run: (context) => run(context).then(() => {}) })).result();
  expect(own.requests[0].headers).toMatchObject({ authorization: 'secret', 'request-id': 'mine' });
  expect(other.requests[0].headers).toMatchObject({ 'request-id': expect.any(String) });
  expect(other.requests[0].headers).not.toHaveProperty('authorization');
});

test('no credential reaches the log', async () => {
  const secret = ['hun', 'ter2'].join('');
  const { baseUrl } = await service((_, { url, socket }) =>
    url.includes('drop')
      ? void socket.destroy()
      : [Number(url.slice(1, 4)), { 'set-cookie': secret }, `Bad key ${secret}`],
  );
  const site = httpSite('shop', { baseUrl, headers: { authorization: secret } });
  const tries = [
    [`/429/${secret}?key=${secret}`],
    [`/500/${secret}?key=${secret}`],
    [`/drop/${secret}`],
    [baseUrl.replace('//', `//user:${secret}@`)],
    [`http://[${secret}`],
    ['/200', { headers: { authorization: `${secret}\nx` } }],
    [`/401/${secret}?key=${secret}`],
  ];
  const run = await start((step) =>
    step.read('a', { site, retry: { ...retry, attempts: 8 }, run: ({ http }) => http(...tries.shift()) }),
  );
  expect((await run.result()).error.message).toBe(`GET to ${baseUrl} was answered with 401.`);
  const history = await run.history();
  expect(history.filter(({ handler, error }) => handler && error)).toHaveLength(7);
  expect(JSON.stringify(history)).not.toContain(secret);
});

test.for([
  ['https://user:secret@host', 'must be an object, such as { baseUrl }'],
  [{ baseUrl: 'host/path' }, '"baseUrl" of httpSite() is not valid'],
  [{ headers: { 'idempotency-key': 'one' } }, 'would give every request one'],
  [{ classify: 'refusal' }, 'must be a function'],
  [{ keyLifetime: 'long' }, '"keyLifetime" of httpSite()'],
  [{ keyLifeTime: '1h' }, 'Did you mean "keyLifetime"?'],
  [{ keyHeader: 'a b' }, 'the name of a header'],
])('the options %j are refused', ([options, message]) => {
  expect(() => httpSite('shop', options)).toThrow(message);
});
