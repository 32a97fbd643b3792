import { defineWorkflow, sequence } from 'amends';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { open } from '../support/engines.js';
import { describeWithRedis, startRedis } from '../support/redis.js';

const MIB = 1024 * 1024;
const patience = { timeout: 60_000 };
const flow = (name, plan) => defineWorkflow({ name, input: z.any(), plan });
const numbers = (length) => Array.from({ length }, (_, n) => n);

async function overRedis(workflows, maxMib) {
  const server = await startRedis();
  const redis = new Redis(server.url);
  onTestFinished(() => (redis.disconnect(), server.close()));
  if (maxMib) await redis.config('SET', 'maxmemory', maxMib * MIB);
  const rig = await open(workflows, { redis: server.url });
  const bytesIn = async () => Number(/total_net_input_bytes:(\d+)/.exec(await redis.info('stats'))[1]);
  return { engine: rig.engine, client: await rig.client(), bytesIn };
}

describeWithRedis('large values over Redis', () => {
  test('outcomes that come together and are more than Redis can hold are all stored', patience, async () => {
    let [charges, release] = [0];
    const together = new Promise((resolve) => (release = resolve));
    async function run() {
      if (++charges === 40) release();
      await together;
      return 'r'.repeat(1_000_000);
    }
    const pay = flow('pay', (step) => step.pivot('charge', { retry: { attempts: 1 }, run }));
    const { engine } = await overRedis([pay], 30);
    const runs = await Promise.all(numbers(40).map((n) => engine.start(pay, n)));
    for (const run of runs) expect((await run.result()).status).toBe('committed');
    expect(charges).toBe(40);
  });

  test('needs, a result and a history that are each more than Redis can hold arrive whole', patience, async () => {
    const pageOf = (n) => `${n}"\t😀€`.repeat(70_000);
    let got;
    const exporting = flow('export', (step) => {
      const plan = (n) => step.read('page', { needs: { n }, run: ({ needs }) => pageOf(needs.n) });
      const pages = step.each('pages', { over: () => numbers(24), concurrency: 4, plan });
      const count = step.read('count', { needs: { pages }, run: ({ needs }) => (got = needs.pages).length });
      const copy = (page) => step.read('copy', { needs: { page }, run: ({ needs }) => needs.page });
      const over = ({ needs }) => needs.pages;
      return sequence(pages, count, step.each('copies', { needs: { pages }, over, concurrency: 4, plan: copy }));
    });
    const { client } = await overRedis([exporting], 16);
    const run = await client.start(exporting, 0);
    const areThePages = (pages) => pages.length === 24 && pages.every((page, n) => page === pageOf(n));
    expect(areThePages((await run.result()).output)).toBe(true);
    expect(areThePages(got)).toBe(true);
    const outputs = (await run.history()).filter(({ type, step }) => type === 'succeeded' && step.startsWith('page['));
    expect(outputs.filter(({ step, output }) => output === pageOf(step.slice(5, -1)))).toHaveLength(24);
  });

  test('starts that come together and are more than Redis can hold all run', patience, async () => {
    const measure = flow('measure', (step) => step.read('length', { run: ({ input }) => input.length }));
    const { client } = await overRedis([measure], 40);
    const lengths = numbers(50).map((n) => MIB + n);
    const outputOf = async (length) => (await (await client.start(measure, 'x'.repeat(length))).result()).output;
    expect(await Promise.all(lengths.map(outputOf))).toEqual(lengths);
  });

  test("the items of an each do not bring the run's input, or a need that they share, again", patience, async () => {
    const order = flow('order', (step) => {
      const prices = step.read('prices', { run: ({ input }) => input.lines.map((line) => `price of ${line}`) });
      const run = ({ input, needs }) => needs.prices[needs.n] === `price of ${input.lines[needs.n]}`;
      const plan = (n) => step.read('line', { needs: { n, prices }, run });
      return sequence(prices, step.each('lines', { over: () => numbers(200), concurrency: 2, plan }));
    });
    const { engine, bytesIn } = await overRedis([order]);
    const lines = numbers(200).map((n) => `line ${n} `.padEnd(500, '.'));
    const { output } = await (await engine.start(order, { lines })).result();
    expect(output).toEqual(Array(200).fill(true));
    // With both in each of a hundred jobs, it would be 20 MB.
    expect(await bytesIn()).toBeLessThan(2 * MIB);
  });
});
