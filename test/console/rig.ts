import { defineWorkflow, firstOf, Refusal, sequence } from 'amends';
import { expect, onTestFinished } from 'vitest';
import { z } from 'zod';
import { listen } from '../../src/console/listen.js';
import { metricsRegistryOf } from '../../src/observability/observers/metrics-registry.js';
import { serviceOf } from '../../src/rpc/facade.js';
import { open } from '../support/engines.js';

export const TOKEN = 'full-0123456789abcdef';
export const READ_TOKEN = 'read-0123456789abcdef';

/** The server of `amends serve` on a free loopback port, before an engine or, over Redis, before a client. */
export async function serve(workflows, { access = {}, ...options } = {}) {
  const rig = await open(workflows, options);
  const server = await listen({ port: 0, ...access });
  onTestFinished(() => server.close());
  const attach = (client) =>
    server.serve({ service: serviceOf(client), metrics: metricsRegistryOf(client)?.metrics() });
  attach(await rig.client());
  const api = apiOf((path, init) => fetch(server.url + path, init), access.token);
  return Object.assign(rig, api, {
    url: server.url,
    attach,
    reaches: (id, status) => expect.poll(() => rig.engine.run(id).status()).toBe(status),
  });
}

export function apiOf(send, token?) {
  const ask = async (path, init) => {
    const headers = { ...(token && { authorization: `Bearer ${token}` }), ...init.headers };
    const response = await send(path, { ...init, headers });
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
  };
  return {
    get: (path, headers = {}) => ask(path, { headers }),
    post: (path, body?, headers = {}) =>
      ask(path, {
        method: 'POST',
        body: typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body),
        headers: { 'content-type': 'application/json', ...headers },
      }),
  };
}

/** An order whose card says what goes wrong. `bank.down` lets a test mend the site. */
export function shop() {
  const bank = { down: true };
  const calls: string[] = [];
  const order = defineWorkflow({
    name: 'order',
    input: z.object({ sku: z.string(), card: z.string().default('good') }),
    plan: (step) => {
      const reserve = step.compensatable('reserve', {
        run: ({ input }) => ({ sku: input.sku, price: 25 }),
        compensate: () => void calls.push('release'),
      });
      const charge = step.pivot('charge', {
        retry: { attempts: 1 },
        output: z.object({ receipt: z.string(), at: z.date().optional() }),
        run: ({ input }) => {
          calls.push('charge');
          if (input.card === 'declined') throw new Refusal('The card was declined.');
          if (input.card !== 'good' && bank.down) throw new Error(`The bank hung up on ${input.card}.`);
          return { receipt: 'r-1' };
        },
      });
      const courier = step.pivot('courier', { run: () => Promise.reject(new Refusal('No courier is free.')) });
      return sequence(reserve, charge, firstOf(courier, step.retriable('post', { run: () => 'posted' })));
    },
  });
  const approval = defineWorkflow({
    name: 'approval',
    input: z.object({}),
    plan: (step) =>
      sequence(
        step.compensatable('hold', { run: () => 'held', compensate: () => void calls.push('unhold') }),
        step.signal('decision', { payload: z.object({ approved: z.boolean() }) }),
      ),
  });
  return { workflows: [order, approval], bank, calls };
}

/** One step of this kind for each of so many items. That of `bad` fails until its attempts are used up. */
export function fanOut() {
  return defineWorkflow({
    name: 'fan-out',
    input: z.object({ items: z.int(), bad: z.int().optional() }),
    plan: (step) =>
      step.each('rows', {
        over: ({ input }) => Array.from({ length: input.items }, (_, index) => index),
        concurrency: 500,
        plan: (item) =>
          step.retriable('send', {
            needs: { item },
            retry: { attempts: 1, delay: '1h', maxDelay: '1h' },
            run: ({ input, needs }) => (needs.item === input.bad ? Promise.reject(new Error('Bounced.')) : needs.item),
          }),
      }),
  });
}
