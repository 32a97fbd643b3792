import {
  checkCallback,
  checkOptions,
  declarationOf,
  declare,
  describeValue,
  invalidPlan,
  needsOf,
  type PlanNode,
} from '../node.js';
import { allOrNothing, type CombinatorRule } from '../traits.js';

export function makeEach(name: string, options: Record<string, unknown>, owner: string): PlanNode {
  checkOptions(options, ['needs', 'over', 'concurrency', 'plan'], owner);
  const { concurrency = Infinity } = options;
  if (typeof concurrency !== 'number' || concurrency < 1 || Math.floor(concurrency) !== concurrency) {
    throw invalidPlan(
      `The concurrency of ${owner} must be a whole number from 1, but is ${describeValue(concurrency)}.`,
    );
  }
  const over = checkCallback(options.over, 'over', owner);
  const item = declare({ kind: 'each', members: [], itemOf: name });
  const plan = checkCallback(options.plan, 'plan', owner) as (item: unknown) => unknown;
  return declare({
    kind: 'each',
    name,
    members: [declarationOf(plan(item), `What the plan of ${owner} returns`)],
    needs: needsOf(options.needs, owner),
    each: { over, concurrency },
  });
}

/** It counts as a `parallel` of two copies of its plan. */
export const eachRule: CombinatorRule = {
  traits: allOrNothing,
  danger: ([{ hangsOnPivot: pivot }]) =>
    pivot &&
    `${pivot} runs for each item, can fail, and cannot be undone: if it succeeds for one item and then fails for ` +
      `another, the run is half done. Make it compensatable, prepared or retriable, or wrap it in optional().`,
  keeps: () => false,
};
