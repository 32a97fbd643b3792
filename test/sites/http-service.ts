import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { start } from './runs.js';

export const retry = { attempts: 3, delay: 1, maxDelay: 20 };
export const post = { method: 'POST' };

/** A service that answers each request as `answer` says: a status, a status with headers and a body, or by itself. */
export async function service(answer) {
  const requests: { method: string; path: string; key: string; headers: object; body: Buffer }[] = [];
  const server = createServer(async (request, response) => {
    const { method, url: path, headers: sent } = request;
    const received = { method, path, key: sent['idempotency-key'], headers: sent, body: await buffer(request) };
    const [status, headers, body] = [await answer(requests.push(received), request, response)].flat();
    if (status) response.writeHead(status, headers).end(body);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const close = () => void server.close().closeAllConnections();
  onTestFinished(close);
  return { baseUrl: `http://127.0.0.1:${server.address().port}`, requests, close };
}

export const oneRequest = (site, options = {}) =>
  start((step) =>
    step.pivot('a', { site, retry, run: async ({ http }) => (await http('/a', post)).text(), ...options }),
  );
