import { race, sequence, type PlanNode, type StepBuilder } from 'amends';
import { z } from 'zod';
import { childFlow } from './flow.js';

/** A loop `count` that goes through `body` so many times. */
export function counting(step: StepBuilder<unknown>, rounds: number, ...body: PlanNode[]) {
  return step.loop('count', {
    from: () => 0,
    until: (count) => count === rounds,
    max: Infinity,
    plan(count) {
      const next = step.compute('next', { needs: { count }, value: ({ needs }) => needs.count + 1 });
      return body.reduceRight<typeof next>((rest, node) => sequence(node, rest) as typeof next, next);
    },
  });
}

/** It takes any number of `add`, and then `checkout`. */
export const cart = childFlow((step) =>
  step.loop('cart', {
    from: () => ({ items: [] as string[], isOpen: true }),
    until: ({ isOpen }) => !isOpen,
    plan(state) {
      const taken = race(
        step.signal('add', { payload: z.string() }),
        step.signal('checkout', { payload: z.undefined() }),
      );
      const next = step.compute('next', {
        needs: { state, taken },
        value: ({ needs: { state, taken } }) =>
          taken === undefined ? { ...state, isOpen: false } : { ...state, items: [...state.items, taken] },
      });
      return sequence(taken, next);
    },
  }),
);
