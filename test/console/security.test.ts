import { request } from 'node:http';
import { describe, expect, test } from 'vitest';
import { consoleHandler } from '../../src/console/index.js';
import { listen } from '../../src/console/listen.js';
import { open } from '../support/engines.js';
import { apiOf, READ_TOKEN, serve, shop, TOKEN } from './rig.js';

const START = { workflow: 'approval', input: {} };
const READS = [
  '/api/runs',
  '/api/runs/a',
  '/api/runs/a/describe',
  '/api/runs/a/output?step=hold',
  '/api/counts',
  '/api/workflows',
  '/api/events',
  '/api/openapi.json',
  '/metrics',
  '/ui/run?run=a',
];
const WRITES = [
  '/api/runs',
  '/api/complete',
  ...['cancel', 'retry', 'resolve', 'undo', 'signal'].map((action) => `/api/runs/a/${action}`),
];

/** `fetch` will not send a Host of the caller's choosing. Resolves to the status. */
function sendTo(url: string, path: string, headers: Record<string, string>, body?: (string | Buffer)[]) {
  return new Promise<number>((resolve, reject) => {
    const options = {
      method: body ? 'POST' : 'GET',
      headers: { 'content-type': 'application/json', ...headers },
      agent: false,
    };
    const sent = request(url + path, options, (response) => {
      resolve(response.statusCode);
      sent.destroy();
    });
    sent.on('error', reject);
    for (const chunk of body ?? []) sent.write(chunk);
    sent.end();
  });
}

describe('with no token', () => {
  test('a name that has been pointed at this server gets nothing', async () => {
    const { url, engine } = await serve(shop().workflows);
    const { port } = new URL(url);
    for (const name of ['evil.example', 'localhost.evil.example', '127.0.0.1.evil.example']) {
      const headers = { host: `${name}:${port}`, origin: `http://${name}:${port}`, 'sec-fetch-site': 'same-origin' };
      for (const path of ['/', ...READS]) expect(await sendTo(url, path, headers)).toBe(403);
      expect(await sendTo(url, '/api/runs', headers, [JSON.stringify(START)])).toBe(403);
    }
    expect(await engine.list()).toEqual([]);
    for (const name of ['localhost', '127.0.0.1', '[::1]']) {
      expect(await sendTo(url, '/api/runs', { host: `${name}:${port}` })).toBe(200);
    }
    expect(await sendTo(url, '/healthz', { host: 'pod.internal' })).toBe(200);
  });

  test("another site's page can neither drive it nor read it", async () => {
    const { url, engine } = await serve(shop().workflows);
    const strangers = [
      { origin: 'https://evil.example' },
      { origin: 'null' },
      { origin: 'http://127.0.0.1:1' },
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site', origin: url },
    ];
    for (const headers of strangers) {
      for (const path of READS) expect(await sendTo(url, path, headers)).toBe(403);
      for (const path of WRITES) expect(await sendTo(url, path, headers, [JSON.stringify(START)])).toBe(403);
    }
    expect(await engine.list()).toEqual([]);
    expect(await sendTo(url, '/api/runs', { origin: url }, [JSON.stringify(START)])).toBe(201);
    // A pager's link is followed from another site.
    expect(await sendTo(url, '/', { 'sec-fetch-site': 'cross-site' })).toBe(200);
  });

  test('a listed name is taken, also from behind a proxy that changes Host', async () => {
    const { url } = await serve([], { access: { hosts: ['Ops.example.com'] } });
    expect(await sendTo(url, '/api/runs', { host: 'ops.example.com', origin: 'https://ops.example.com' })).toBe(200);
    expect(await sendTo(url, '/api/runs', { origin: 'https://ops.example.com' })).toBe(200);
    expect(await sendTo(url, '/api/runs', { host: 'ops.example.com', origin: 'https://ops.example.com:8443' })).toBe(
      403,
    );
    expect(await sendTo(url, '/api/runs', { host: 'other.example.com' })).toBe(403);
  });

  test('any address but loopback is refused before it is bound', async () => {
    for (const host of ['0.0.0.0', '::', '']) await expect(listen({ port: 0, host })).rejects.toThrow('AMENDS_TOKEN');
  });
});

describe('with tokens', () => {
  test('every route but the page and the probes wants one, and the read-only token changes nothing', async () => {
    const { url, engine } = await serve(shop().workflows, { access: { token: TOKEN, readToken: READ_TOKEN } });
    await engine.start('approval', {}, { id: 'a' });
    const bearer = (token) => ({ authorization: `Bearer ${token}` });
    for (const headers of [{}, bearer(TOKEN.slice(0, -1)), bearer(`${TOKEN}x`), { authorization: TOKEN }]) {
      for (const path of READS) expect(await sendTo(url, path, headers)).toBe(401);
      for (const path of WRITES) expect(await sendTo(url, path, headers, ['{}'])).toBe(401);
    }
    for (const path of READS) expect([path, await sendTo(url, path, bearer(READ_TOKEN))]).toEqual([path, 200]);
    for (const path of WRITES) expect(await sendTo(url, path, bearer(READ_TOKEN), ['{}'])).toBe(403);
    for (const path of ['/', '/assets/main.js', '/healthz', '/readyz']) expect(await sendTo(url, path, {})).toBe(200);
    expect(await sendTo(url, '/api/runs/a/cancel', { ...bearer(TOKEN), origin: 'https://evil.example' }, [])).toBe(403);
    expect(await sendTo(url, '/api/runs/a/cancel', bearer(TOKEN), [])).toBe(200);
  });

  test('a weak one is refused without being repeated', async () => {
    const error = await listen({ port: 0, token: 'hunter2' }).catch((thrown) => thrown);
    expect(error.message).toContain('at least 16');
    expect(error.message).not.toContain('hunter2');
    await expect(listen({ port: 0, token: TOKEN, readToken: TOKEN })).rejects.toThrow('must differ');
  });
});

test('a body is read no further than its limit, whether or not it says how long it is', async () => {
  const { url, post } = await serve(shop().workflows);
  expect(await sendTo(url, '/api/runs', { 'content-length': String(2 ** 30) }, ['{'])).toBe(413);

  let pulled = 0;
  const endless = new ReadableStream({
    pull: (stream) => stream.enqueue(new Uint8Array(2 ** 20).fill(32, 0, ++pulled)),
  });
  const handler = consoleHandler((await open([])).engine, { token: false });
  const response = await handler(
    new Request('http://localhost/api/runs', { method: 'POST', body: endless, duplex: 'half' }),
  );
  expect([response.status, pulled < 10]).toEqual([413, true]);
  expect((await post('/api/runs', START)).status).toBe(201);
});

test('the page may load nothing from elsewhere, run no inline script, and sit in no frame', async () => {
  const { get } = await serve([]);
  const { headers } = await get('/');
  for (const rule of ["default-src 'none'", "script-src 'self';", "frame-ancestors 'none'", "trusted-types 'none'"]) {
    expect(headers.get('content-security-policy')).toContain(rule);
  }
  expect((await get('/api/runs')).headers.get('cache-control')).toBe('no-store');
  for (const name of ['..%2Fguard.js', '%2e%2e%2f..%2f..%2f..%2fpackage.json']) {
    expect((await get(`/assets/${name}`)).status).toBe(404);
  }
});

describe('mounted', () => {
  const mount = (source, options, host = 'localhost') => {
    const handler = consoleHandler(source, options);
    return apiOf((path, init) => handler(new Request(`http://${host}${path}`, init)), options.token);
  };

  test('it must be told how it is guarded, and be given an engine', async () => {
    const { engine } = await open([]);
    expect(() => consoleHandler(engine)).toThrow('token: false');
    expect(() => consoleHandler(engine, { token: undefined })).toThrow('token: false');
    expect(() => consoleHandler(engine, { token: '' })).toThrow('at least 16');
    expect(() => consoleHandler(engine, { token: false, base: '/ops' })).toThrow('base');
    expect(() => consoleHandler(engine, { token: false, hosts: ['a.example:80'] })).toThrow('no port');
    expect(() => consoleHandler({}, { token: false })).toThrow('openEngine()');
    expect((await mount(engine, { token: false }, 'app.example').get('/api/runs')).status).toBe(403);
  });

  test('it lives under its base path', async () => {
    const { engine } = await open(shop().workflows);
    const { get, post } = mount(engine, { token: TOKEN, basePath: '/admin/ops/' }, 'app.example');
    expect((await post('/admin/ops/api/runs', START)).status).toBe(201);
    expect((await get('/admin/ops')).headers.get('location')).toBe('./ops/');
    expect((await get('/admin/ops/')).text).toContain('assets/main.js');
    expect((await get('/admin/ops/metrics')).text).toContain('amends_');
    for (const path of ['/api/runs', '/admin/opsapi/runs']) expect((await get(path)).status).toBe(404);
  });

  test('it is alive but not ready until the engine opens, and again once that closes', async () => {
    const { engine } = await open([]);
    let opened;
    const { get } = mount(new Promise((resolve) => (opened = resolve)), { token: false });
    const statuses = async () =>
      Promise.all(['/healthz', '/readyz', '/api/runs'].map(async (path) => (await get(path)).status));
    expect(await statuses()).toEqual([200, 503, 503]);
    await opened(engine);
    expect(await statuses()).toEqual([200, 200, 200]);
    await engine.close();
    expect(await statuses()).toEqual([200, 503, 503]);
  });
});
