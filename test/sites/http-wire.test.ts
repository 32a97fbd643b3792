import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpsServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { httpSite } from 'amends/http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { makeCertificates } from '../support/certificates.js';
import { tempFolder } from '../support/engines.js';
import { oneRequest, post, service } from './http-service.js';
import { attemptsOf, processWarnings } from './runs.js';

const undici = Number.parseInt(process.versions.undici);
const GLOBAL_DISPATCHER = Symbol.for(`undici.globalDispatcher.${undici >= 8 ? 2 : 1}`);
const sending = (path, init) => ({ run: async ({ http }) => (await http(path, init)).text() });

/** An `Agent` of the undici inside Node, which `Headers` loads. */
function agent(options) {
  new Headers();
  const made = new globalThis[GLOBAL_DISPATCHER].constructor(options);
  onTestFinished(() => made.destroy());
  return made;
}

describe('a redirect', () => {
  test("to another origin leaves the site's headers behind, with or without a baseUrl", async () => {
    const other = await service(() => [200, {}, 'file']);
    const own = await service((_, { url }) => [302, { location: url === '/a' ? '/b' : `${other.baseUrl}/c` }]);
    const run = async ({ http }) => {
      const response = await http(`${own.baseUrl}/a`, { headers: { range: 'bytes=0-', cookie: 'a=b' } });
      return [response.url, response.redirected, await response.text()];
    };
    for (const baseUrl of [own.baseUrl, undefined]) {
      const site = httpSite('shop', { baseUrl, headers: { 'x-api-key': 'secret' } });
      expect((await (await oneRequest(site, { run })).result()).output).toEqual([`${other.baseUrl}/c`, true, 'file']);
    }
    const seen = ({ headers }) => [headers['x-api-key'], headers.cookie, headers.range];
    expect(own.requests.map(seen)).toEqual(Array(4).fill(['secret', 'a=b', 'bytes=0-']));
    expect(other.requests.map(seen)).toEqual(Array(2).fill([undefined, undefined, 'bytes=0-']));
  });

  test.for([
    [303, 'GET', ''],
    [307, 'POST', 'x'],
  ])('by %i goes on as a %s, whose refusal says nothing of the write before it', async ([status, method, body]) => {
    const { baseUrl, requests } = await service((_, { url }) => (url === '/a' ? [status, { location: '/b' }] : 404));
    const options = sending('/a', { ...post, body: 'x', redirect: 'follow' });
    const run = await oneRequest(httpSite('shop', { baseUrl }), options);
    await expect.poll(() => run.status()).toBe('stuck');
    expect([requests[1].method, String(requests[1].body)]).toEqual([method, body]);
  });

  test('that goes round in circles ends', async () => {
    const { baseUrl, requests } = await service(() => [302, { location: '/a' }]);
    const run = await oneRequest(httpSite('shop', { baseUrl }), { ...sending('/a'), retry: { attempts: 1 } });
    await expect.poll(() => attemptsOf(run)).toEqual(['run unknown']);
    expect(requests).toHaveLength(21);
  });
});

describe('TLS', () => {
  async function listen(server) {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return `https://127.0.0.1:${server.address().port}`;
  }
  async function secure(handle, options = {}) {
    const paths = await makeCertificates(tempFolder());
    const pems = Object.fromEntries(Object.entries(paths).map(([name, path]) => [name, readFileSync(path)]));
    const baseUrl = await listen(createHttpsServer({ ...pems, ...options }, handle));
    return { baseUrl, dispatcher: agent({ connect: { ca: pems.ca } }) };
  }
  const answer = (_, response) => response.end('paid');
  const untrusted = async () => ({ baseUrl: (await secure(answer)).baseUrl });

  test.for([
    ['a certificate that is not trusted', untrusted],
    ['a server without TLS', async () => ({ baseUrl: (await service(() => 200)).baseUrl.replace('http', 'https') })],
    ['a reset', async () => ({ baseUrl: await listen(createTcpServer((socket) => socket.resetAndDestroy())) })],
    ['a missing client certificate', () => secure(answer, { requestCert: true, maxVersion: 'TLSv1.2' })],
  ])('a handshake that fails on %s did nothing', async ([, serve]) => {
    const { baseUrl, dispatcher } = await serve();
    const run = await oneRequest(httpSite('shop', { baseUrl }), sending('/a', { ...post, dispatcher }));
    await expect.poll(async () => (await attemptsOf(run)).slice(0, 2)).toEqual(['run deferred', 'run deferred']);
  });

  test('a reset after the handshake is unknown', async () => {
    const { baseUrl, dispatcher } = await secure(({ socket }) => socket.destroy());
    const run = await oneRequest(httpSite('shop', { baseUrl }), sending('/a', { ...post, dispatcher }));
    await expect.poll(() => attemptsOf(run)).toEqual(Array(3).fill('run unknown'));
  });

  test('a minute of failed handshakes makes the run stuck, until one succeeds', async () => {
    vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const { baseUrl, dispatcher } = await secure(answer);
    const init = { ...post };
    const run = await oneRequest(httpSite('shop', { baseUrl }), { ...sending('/a', init), timeout: '1h' });
    await expect.poll(() => attemptsOf(run)).toContain('run deferred');
    vi.setSystemTime(Date.now() + 60_000);
    await expect.poll(() => run.status()).toBe('stuck');
    init.dispatcher = dispatcher;
    expect((await run.result()).output).toBe('paid');
  });
});

test('a request that was sent stays unknown when a wrapper of fetch sends it again and cannot connect', async () => {
  const { baseUrl, close } = await service(() => close());
  const plain = fetch;
  vi.stubGlobal('fetch', (url, init) => plain(url, init).catch(() => plain(url, init)));
  onTestFinished(() => void vi.unstubAllGlobals());
  const run = await oneRequest(httpSite('shop', { baseUrl }));
  await expect.poll(async () => (await attemptsOf(run)).slice(0, 2)).toEqual(['run unknown', 'run deferred']);
});

test("a slow answer is limited by the step's timeout, and not by the limits of fetch", async () => {
  // They are 300 s unless set, and are checked about once a second.
  const impatient = agent({ headersTimeout: 1, bodyTimeout: 1 });
  const usual = globalThis[GLOBAL_DISPATCHER];
  globalThis[GLOBAL_DISPATCHER] = impatient;
  onTestFinished(() => void (globalThis[GLOBAL_DISPATCHER] = usual));
  const { baseUrl } = await service(async (_, { url }, response) => {
    if (url === '/body') response.write('pa');
    await sleep(2000);
    response.end(url === '/body' ? 'id' : 'paid');
  });
  const both = (http) =>
    [new Request(`${baseUrl}/head`), `${baseUrl}/body`].map(async (to) => (await http(to, post)).text());
  const plain = Promise.allSettled(both(fetch));
  const run = await oneRequest(httpSite('shop'), { run: ({ http }) => Promise.all(both(http)) });
  await expect.poll(() => attemptsOf(run), { timeout: 10_000 }).toEqual(['run succeeded']);
  expect((await run.result()).output).toEqual(['paid', 'paid']);
  expect((await plain).map(({ reason }) => reason?.cause.code)).toEqual([
    'UND_ERR_HEADERS_TIMEOUT',
    'UND_ERR_BODY_TIMEOUT',
  ]);
});

test("a body stays readable when classify's copy is collected", async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const { baseUrl } = await service(() => [200, {}, 'paid']);
  const run = async ({ http }) => {
    const response = await http('/a', post);
    for (let round = 0; round < 3; round++) await sleep(10).then(() => collect());
    return response.text();
  };
  const started = await oneRequest(httpSite('shop', { baseUrl, classify() {} }), { run });
  await expect.poll(() => attemptsOf(started)).toEqual(['run succeeded']);
  expect((await started.result()).output).toBe('paid');
});

test.for([
  ['the options', (url, init) => [url, init]],
  ['a Request', (url, init) => [new Request(url, init)]],
])('a form in %s has the same bytes on a retry', async ([, argumentsOf]) => {
  const { baseUrl, requests } = await service((number) => (number === 1 ? 500 : 200));
  const run = async ({ http }) => {
    const body = new FormData();
    body.append('say "hi"', 'één\ntwee');
    body.append('scan', new Blob([Uint8Array.of(0, 255, 13)], { type: 'image/png' }), 'a.png');
    await http(...argumentsOf(`${baseUrl}/a`, { ...post, body }));
  };
  await (await oneRequest(httpSite('shop'), { run })).result();
  const [first, second] = requests;
  expect(second).toEqual(first);
  const form = await new Response(first.body, { headers: first.headers }).formData();
  const scan = form.get('scan');
  expect([form.get('say "hi"'), scan.name, scan.type]).toEqual(['één\r\ntwee', 'a.png', 'image/png']);
  expect([...new Uint8Array(await scan.arrayBuffer())]).toEqual([0, 255, 13]);
});

describe('an option that would be ignored', () => {
  test.for([{ json: { amount: 1 } }, { params: { id: 1 } }])(
    'as %j keeps the request from being sent',
    async (init) => {
      const { baseUrl, requests } = await service(() => 200);
      const run = ({ http }) => http('/a', { ...post, ...init }).catch(({ message }) => message);
      const { output } = await (await oneRequest(httpSite('shop', { baseUrl }), { run })).result();
      expect(output).toContain(`"${Object.keys(init)[0]}" is not an option of http()`);
      expect(requests).toEqual([]);
    },
  );

  test("is not made of a Request's own dispatcher", async () => {
    const { baseUrl } = await service(() => 200);
    const dispatcher = agent();
    const dispatch = vi.spyOn(dispatcher, 'dispatch');
    const request = new Request(baseUrl, { ...post, dispatcher });
    await (await oneRequest(httpSite('shop'), sending(request))).result();
    expect(dispatch).toHaveBeenCalledOnce();
  });

  test('is otherwise warned of, once', async () => {
    const warnings = processWarnings();
    const { baseUrl } = await service((number) => (number === 1 ? 500 : 200));
    const site = httpSite('shop', { baseUrl: `${baseUrl}/v1?key=secret` });
    expect((await (await oneRequest(site, sending('a', { ...post, timeout: 5 }))).result()).status).toBe('committed');
    expect(warnings).toEqual(
      ['The query of "baseUrl"', 'the path of "baseUrl"', '"timeout" is not an option'].map((part) =>
        expect.stringContaining(part),
      ),
    );
  });
});
