import { createHash } from 'node:crypto';
import { defineWorkflow } from 'amends';
import { stringify } from 'devalue';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { wasGiven } from '../../src/engine/given-input.js';
import { NO_TYPES } from '../../src/values/classes.js';
import { onBothTransports, open as openEmbedded } from '../support/engines.js';
import { Money } from '../support/money.js';

const echo = (input) =>
  defineWorkflow({ name: 'echo', input, plan: (step) => step.read('echo', { run: ({ input }) => input }) });
const id = { id: 'order-1' };

onBothTransports(({ open }) => {
  test.for([
    ['plain data', { sku: 'a', count: 1 }, { count: 1, sku: 'a' }],
    ['a value that JSON lacks', { sku: 'a', count: 1n }, { count: 1n, sku: 'a' }],
  ])('a repeat of %s runs no schema, so none can refuse it', async ([, first, again]) => {
    for (const added of [{}, { key: z.string().default(() => crypto.randomUUID()) }]) {
      const isUnused = vi.fn().mockResolvedValueOnce(true).mockResolvedValue(false);
      const flow = echo(z.object({ sku: z.string().refine(isUnused), count: z.any(), ...added }));
      const client = await (await open([flow])).client();
      await Promise.all([client.start(flow, first, id), client.start(flow, again, id)]);
      expect(isUnused).toHaveBeenCalledOnce();
      expect(await client.list()).toHaveLength(1);
    }
  });
});

test('a repeat is recognised after a deploy that would refuse it, or change it', async () => {
  const rig = await openEmbedded([echo(z.object({ sku: z.string() }))]);
  await rig.engine.start('echo', { sku: 'a' }, id);
  for (const added of [z.string(), z.number().default(Math.random)]) {
    const engine = await rig.restart([echo(z.object({ sku: z.string(), added }))]);
    await expect(engine.start('echo', { sku: 'a' }, id)).resolves.toMatchObject(id);
  }
});

test('what a schema made of an input does not pass for that input', async () => {
  const double = (order) => Object.assign(order, { count: order.count * 2 });
  const { engine } = await openEmbedded([echo(z.any().transform(double))]);
  await engine.start('echo', { count: 1 }, id);
  await engine.start('echo', { count: 1 }, id);
  await expect(engine.start('echo', { count: 2 }, id)).rejects.toMatchObject({ name: 'RunConflictError' });
});

test('an input in another form is a repeat if its schema makes it the same, and is invalid if it fails that', async () => {
  const { engine } = await openEmbedded([echo(z.union([z.string().trim(), z.instanceof(Money).transform(String)]))]);
  await engine.start('echo', new Money(5), id);
  for (const same of [new Money(5), ' 5']) await engine.start('echo', same, id);
  await expect(engine.start('echo', new Money(6), id)).rejects.toMatchObject({ name: 'RunConflictError' });
  await expect(engine.start('echo', 5, id)).rejects.toMatchObject({ name: 'InvalidInputError' });
});

test('a run gets its input as it was at the call, though the caller goes on to change it', async () => {
  const { engine } = await openEmbedded([echo(z.object({ lines: z.array(z.object({ count: z.number() })) }))]);
  const order = { lines: [{ count: 0 }] };
  const starts = [1, 2].map((count) => {
    order.lines[0].count = count;
    return engine.start('echo', order, { id: `order-${count}` });
  });
  const results = await Promise.all(starts.map(async (run) => (await run).result()));
  expect(results.map(({ output }) => output.lines[0].count)).toEqual([1, 2]);
});

test('a run that format 1 stored is recognised by its input, or by its fingerprint of what was given', () => {
  const asGiven = { input: stringify({ sku: 'a', pdf: new Uint8Array([1]) }) };
  expect(wasGiven(asGiven, { pdf: Buffer.from([1]), sku: 'a' }, NO_TYPES)).toBe(true);
  expect(wasGiven(asGiven, { pdf: Buffer.from([2]), sku: 'a' }, NO_TYPES)).toBe(false);

  const given = createHash('sha256')
    .update(stringify({ count: 1, sku: 'a' }))
    .digest('hex')
    .slice(0, 20);
  const changed = { input: stringify({ sku: 'a', count: 2 }), given };
  expect(wasGiven(changed, { sku: 'a', count: 1 }, NO_TYPES)).toBe(true);
  expect(wasGiven(changed, { sku: 'a', count: 2 }, NO_TYPES)).toBe(false);
});
