import { pending } from 'amends';
import { httpSite } from 'amends/http';
import { expect, test } from 'vitest';
import { open } from '../support/engines.js';
import { post, retry, service } from './http-service.js';
import { attemptsOf, define, start } from './runs.js';

const accepting = () => service((_number, { url }) => [202, {}, `id of ${url}`]);
const asking =
  (path, timeout?) =>
  async ({ http }) =>
    pending(await (await http(path, post)).text(), { timeout });

async function opened(plan) {
  const { engine } = await open([define(plan)]);
  return { engine, run: await engine.start('flow', null) };
}

test('a pivot whose outcome does not come is asked about under the same key, and may be pending again', async () => {
  const { baseUrl, requests } = await accepting();
  const site = httpSite('cards', { baseUrl });
  const { engine, run } = await opened((step) =>
    step.pivot('a', { site, run: asking('/a', 5), resolve: asking('/a') }),
  );
  await expect.poll(() => attemptsOf(run)).toContain('resolve pending');
  await engine.complete('id of /a', { output: 'paid' });
  expect(await run.result()).toMatchObject({ status: 'committed', output: 'paid' });
  expect(requests.map(({ key }) => key)).toEqual([requests[0].key, requests[0].key]);
});

test('a step that has been pending for longer than its key lasts sends nothing more, and still takes its outcome', async () => {
  const { baseUrl, requests } = await accepting();
  const site = httpSite('cards', { baseUrl, keyLifetime: 20 });
  const { engine, run } = await opened((step) => step.retriable('a', { site, retry, run: asking('/a', 20) }));
  await expect.poll(() => run.status()).toBe('stuck');
  await engine.complete('id of /a', { output: 'paid' });
  expect(await run.result()).toMatchObject({ status: 'committed', output: 'paid' });
  expect(requests).toHaveLength(1);
});

test('a pending step is undone with its token, also if the service refuses its next attempt', async () => {
  const { baseUrl, requests } = await service((number) => (number === 2 ? 404 : [202, {}, 'pay-1']));
  const site = httpSite('cards', { baseUrl });
  const compensate = ({ http, token }) => http(`/${token}/cancel`, post);
  const run = await start((step) => step.compensatable('a', { site, retry, run: asking('/a', 5), compensate }));
  expect((await run.result()).status).toBe('aborted');
  expect(requests.map(({ path }) => path)).toEqual(['/a', '/a', '/pay-1/cancel']);
});

test.for([
  [400, 1],
  [500, retry.attempts],
])('a run goes on without a notice that is answered with %i', async ([status, times]) => {
  const { baseUrl, requests } = await service(() => status);
  const site = httpSite('mail', { baseUrl });
  const run = await start((step) => step.notify('a', { site, retry, run: ({ http }) => http('/a', post) }));
  expect(await run.result()).toMatchObject({ status: 'committed', output: undefined });
  expect(requests.map(({ key }) => key)).toEqual(Array(times).fill(requests[0].key));
});
