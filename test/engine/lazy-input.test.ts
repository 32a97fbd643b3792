import { sequence } from 'amends';
import { expect, onTestFinished, test, vi } from 'vitest';
import { play } from '../support/engines.js';
import { script } from '../support/script.js';

test('the items of an each that do not read the input do not decode it', async () => {
  const parse = vi.spyOn(JSON, 'parse');
  onTestFinished(() => parse.mockRestore());
  const lines = Array.from({ length: 50 }, (_, line) => `line ${line} of the order`);
  const { result } = await play(
    ({ each, read }) =>
      each('lines', {
        over: ({ input }) => input.lines,
        plan: (item) =>
          read('one', { needs: { item }, requires: () => true, ensures: () => true, run: ({ needs }) => needs.item }),
      }),
    { input: { lines } },
  );
  expect(result.output).toEqual(lines);
  expect(parse.mock.calls.filter(([text]) => text.startsWith('{"lines"'))).toHaveLength(1);
});

test('a handler has one copy of its input, however it reaches it, and no other handler sees a change to that', async () => {
  const { result } = await play(
    ({ read }) =>
      sequence(
        read('changes', {
          run(context) {
            context.input.lines.push('more');
            const copies = [{ ...context }, new Proxy(context, {}), Object.create(context), Object.freeze(context)];
            expect(copies.map(({ input }) => input.lines.length)).toEqual([2, 2, 2, 2]);
          },
        }),
        read('replaces', { run: (context) => Object.assign(context, { input: 'other' }).input }),
        read('reads', { run: ({ input }) => input }),
      ),
    { input: { lines: ['one'] } },
  );
  expect(result).toMatchObject({ status: 'committed', output: { lines: ['one'] } });
});

test("a callback's whole context can be a child's input", async () => {
  const { workflow } = script(({ read }) => read('echo', { run: ({ input }) => input }), { name: 'kid' });
  const { result } = await play(({ child }) => child('c', { workflow, input: (context) => context }), { input: 1 });
  expect(result.output).toEqual({ input: 1, needs: {} });
});
