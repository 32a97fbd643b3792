import { defineWorkflow, type PlanNode, type StepBuilder } from 'amends';
import { z } from 'zod';

export function flow(plan: (step: StepBuilder<unknown>) => PlanNode, deadline?: string) {
  return defineWorkflow({ name: 'flow', input: z.unknown(), deadline, plan });
}

export function childFlow(plan: (step: StepBuilder<unknown>) => PlanNode) {
  return defineWorkflow({ name: 'child', input: z.unknown(), plan });
}

export const fine = () => undefined;

export function broken(): never {
  throw new Error('The service is down.');
}
