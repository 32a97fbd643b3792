import { defineWorkflow } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { preview } from '../../src/cli/render/json.js';
import { EventStreams } from '../../src/console/events.js';
import { plainJson } from '../../src/console/json/plain.js';
import { json } from '../../src/console/route.js';
import { excerptOf } from '../../src/queries/console/excerpt.js';
import { serve } from './rig.js';

const echo = defineWorkflow({
  name: 'echo',
  input: z.any(),
  plan: (step) => step.read('echo', { run: ({ input }) => input }),
});

function manyToMany() {
  const owners = Array.from({ length: 7 }, (_, id) => ({ id }));
  const accounts = owners.map(({ id }) => ({ id, owners: [...owners] }));
  for (const owner of owners) owner.accounts = [...accounts];
  return accounts[0];
}

/** Each is a few kilobytes as it is stored, and gigabytes or more once all that it shares is written out. */
const SWELLING = {
  'a graph with cycles': manyToMany(),
  'lists that share their members': Array.from({ length: 8 }).reduce((inner) => Array(100).fill(inner), 'x'),
  'one text many times': Array(200).fill(Array(1000).fill('x'.repeat(10_000))),
  'a list with gaps': Array(2 ** 31),
};

test.for(Object.entries(SWELLING))('%s is refused by the API, and is still drawn', async ([, input]) => {
  const { engine, get } = await serve([echo]);
  await (await engine.start(echo, input, { id: 'a' })).result();
  expect(await get('/api/runs/a')).toMatchObject({ status: 422, body: { code: 'TooLargeError' } });
  expect(await get('/ui/run?run=a')).toMatchObject({ status: 200, body: { status: 'committed' } });
  expect(preview(input, 100)).toHaveLength(100);
});

test('other work goes on while an answer swells', async () => {
  let turns = 0;
  let next;
  const count = () => (next = setImmediate(() => (turns++, count())));
  count();
  await expect(json(SWELLING['one text many times'])).rejects.toMatchObject({ name: 'TooLargeError' });
  clearImmediate(next);
  expect(turns).toBeGreaterThan(50);
});

test('an excerpt of a value that shares little keeps its depth', () => {
  expect(excerptOf({ a: { b: { c: { d: { e: { f: { g: { h: 1 } } } } } } } })).toContain('h: 1');
});

test('the limit counts bytes', () => {
  expect(plainJson(['€€'], 10, 'It').toString()).toBe('["€€"]');
  expect(() => plainJson(['€€'], 9, 'It')).toThrow(expect.objectContaining({ name: 'TooLargeError' }));
});

test('a stream sends a reset in the place of progress that is too large', async () => {
  const progress = [1, SWELLING['a graph with cycles']].map((value) => ({ id: 'a', step: 'copy', value }));
  const queries = { changes: async () => ({ missed: false, runs: [{ id: 'a', status: 'running' }], progress }) };
  const reader = new EventStreams().open(queries, new Request('http://127.0.0.1/'), 'a').body.getReader();
  const text = Buffer.from((await reader.read()).value).toString();
  await reader.cancel();
  expect(text.match(/(?<=data: ).*/g)).toEqual([
    '{}',
    '{"id":"a","status":"running"}',
    '{"id":"a","step":"copy","value":1}',
  ]);
});
