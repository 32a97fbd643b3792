import { defineWorkflow, sequence, type StepBuilder } from 'amends';
import { z } from 'zod';
import { fine } from './flow.js';

/** Steps and child workflows whose effects can be looked at. */
export function observableSteps() {
  const held = new Map<string, string>();
  const hold = (step: StepBuilder<unknown>, name: string) =>
    step.compensatable(name, {
      run: ({ key }) => void held.set(key, name),
      compensate: ({ key }) => held.delete(key),
    });
  const shipping = defineWorkflow({
    name: 'shipping',
    input: z.unknown(),
    plan: (step) => sequence(hold(step, 'pack'), hold(step, 'label')),
  });
  return {
    held,
    hold,
    shipping,
    ship: (step: StepBuilder<unknown>, name = 'ship') => step.child(name, { workflow: shipping, input: 'parcel' }),
    lines: (step: StepBuilder<unknown>, count: number) =>
      step.each('lines', { over: () => range(count), plan: () => hold(step, 'reserve') }),
    pay: (step: StepBuilder<unknown>) => step.pivot('pay', { run: fine, resolve: fine }),
  };
}

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);

export const approval = (step: StepBuilder<unknown>, timeout?: string) =>
  step.signal('approval', { payload: z.string(), timeout });
