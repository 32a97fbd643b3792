import { optional, pending, race, sequence } from 'amends';
import type { Client, ErrorInfo, PlanNode, Run, SignalResult, Site, StepBuilder } from 'amends';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';

declare const step: StepBuilder<{ id: string }>;
declare const run: Run;
declare const client: Client;
declare const isQuick: boolean;
declare function outputOf<Output>(node: PlanNode<Output>): Output;

const Receipt = z.object({ id: z.string(), cents: z.number() });
type Receipt = z.infer<typeof Receipt>;
const count = step.read('count', { run: () => 1 });

test('a pending step has the output of its schema, or else unknown', () => {
  expectTypeOf(outputOf(step.pivot('a', { output: Receipt, run: () => pending('a') }))).toEqualTypeOf<Receipt>();
  expectTypeOf(outputOf(step.pivot('a', { run: async ({ key }) => pending(key) }))).toEqualTypeOf<unknown>();
  const either = step.retriable('a', { run: async ({ key }) => (isQuick ? { id: 1 } : pending(key)) });
  expectTypeOf(outputOf(either)).toEqualTypeOf<unknown>();
  const checked = step.pivot('a', {
    output: Receipt,
    run: async ({ key }) => (isQuick ? { id: key, cents: 1 } : pending(key)),
    resolve: ({ key }) => Promise.resolve({ id: key, cents: 1 }),
  });
  expectTypeOf(outputOf(checked)).toEqualTypeOf<Receipt>();
  // @ts-expect-error what it returns at once must still fit the schema
  step.pivot('a', { output: Receipt, run: ({ key }) => (isQuick ? { id: 1 } : pending(key)) });
});

test('its undo may come before it, and sees the cause and the token', () => {
  const book = step.compensatable('a', {
    output: Receipt,
    compensate({ output, cause, token }) {
      expectTypeOf([output, cause, token] as const).toEqualTypeOf<
        readonly [Receipt | undefined, ErrorInfo, string | undefined]
      >();
      return pending('refund');
    },
    run: ({ key }) => pending(key),
  });
  expectTypeOf(outputOf(book)).toEqualTypeOf<Receipt>();
});

test("a site's own token takes the place of the step's", () => {
  const site = {} as Site<{ token: number }>;
  step.compensatable('a', {
    site,
    run: () => 1,
    compensate: ({ token }) => expectTypeOf(token).toEqualTypeOf<number>(),
  });
});

test('a step that is never pending keeps its type, in generic code and inside a combinator', () => {
  const wrap = <T>(make: () => T): PlanNode<T> => step.retriable('a', { run: make });
  expectTypeOf(outputOf(wrap(() => 1))).toEqualTypeOf<number>();
  expectTypeOf(outputOf(sequence(step.pivot('a', { run: ({ key }) => key })))).toEqualTypeOf<string>();
});

test('a compute has what its callback returns, and a notice may have nothing', () => {
  const total = step.compute('a', {
    needs: { count },
    value: ({ input, needs }) => ({ id: input.id, cents: needs.count }),
  });
  expectTypeOf(outputOf(total)).toEqualTypeOf<Receipt>();
  expectTypeOf(outputOf(step.notify('a', { run: () => 1 }))).toEqualTypeOf<number | undefined>();
  // @ts-expect-error it has no undo
  step.notify('a', { run: () => 1, compensate: () => 1 });
});

test('a loop has the state that from returns', () => {
  const pages = step.loop('a', {
    needs: { count },
    from: ({ needs }) => ({ left: needs.count, done: false }),
    until: (state) => state.done,
    plan: (state) =>
      step.compute('next', { needs: { state }, value: ({ needs }) => ({ left: needs.state.left - 1, done: true }) }),
  });
  expectTypeOf(outputOf(pages)).toEqualTypeOf<{ left: number; done: boolean }>();
  const flag = step.loop('a', {
    from: () => false,
    until: (done) => done,
    plan: () => step.read('look', { run: () => isQuick }),
  });
  expectTypeOf(outputOf(flag)).toEqualTypeOf<boolean>();
  // @ts-expect-error a round must give the next state
  step.loop('a', { from: () => ({ done: false }), until: ({ done }) => done, plan: () => count });
  // @ts-expect-error until is asked of the state
  step.loop('a', { from: () => 0, until: (state) => state.done, plan: () => count });
});

test('or that of its schema', () => {
  const state = z.object({
    stage: z.enum(['open', 'closed']),
    lines: z.array(z.string()),
    cursor: z.string().nullable(),
  });
  const cart = step.loop('a', {
    state,
    from: () => ({ stage: 'open', lines: [], cursor: null }),
    until: ({ stage }) => stage === 'closed',
    plan(cart) {
      const got = optional(race(step.signal('add', { payload: z.string() }), step.sleep('idle', { duration: '1h' })));
      const next = step.compute('next', {
        needs: { cart, got },
        value: ({ needs }) =>
          needs.got === undefined ? { ...needs.cart, stage: 'closed' } : { ...needs.cart, lines: [needs.got] },
      });
      return sequence(got, next);
    },
  });
  expectTypeOf(outputOf(cart)).toEqualTypeOf<z.infer<typeof state>>();
  // @ts-expect-error the first state must fit the schema
  step.loop('a', { state: z.number(), from: () => 'one', until: () => true, plan: () => count });
  // @ts-expect-error and so must the next
  step.loop('a', { state: z.string(), from: () => 'one', until: () => true, plan: () => count });
  step.loop('a', {
    state,
    from: () => ({ stage: 'open', lines: [], cursor: null }),
    until: () => true,
    plan: () => step.retriable('b', { run: () => pending('b') }),
  });
});

test("a signal's timeout sees its needs, and only a signal with options has a status", () => {
  step.signal('a', { needs: { count }, payload: z.any(), timeout: ({ needs }) => needs.count });
  expectTypeOf(run.signal('a', 1)).toEqualTypeOf<Promise<void>>();
  expectTypeOf(run.signal('a', 1, { id: 'one' })).toEqualTypeOf<Promise<SignalResult>>();
  // @ts-expect-error an outcome is an output or a refusal
  void client.complete('a', {});
});
