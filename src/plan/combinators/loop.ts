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
import { checkSchema } from '../schema.js';
import { allOrNothing, type CombinatorRule } from '../traits.js';

const DEFAULT_MAX_ROUNDS = 10_000;

export function makeLoop(name: string, options: Record<string, unknown>, owner: string): PlanNode {
  checkOptions(options, ['needs', 'state', 'from', 'until', 'plan', 'max'], owner);
  const { max = DEFAULT_MAX_ROUNDS } = options;
  if (typeof max !== 'number' || max < 1 || Math.floor(max) !== max) {
    throw invalidPlan(`The max of ${owner} must be a whole number from 1, or Infinity, but is ${describeValue(max)}.`);
  }
  const from = checkCallback(options.from, 'from', owner);
  const until = checkCallback(options.until, 'until', owner) as (state: unknown) => unknown;
  const plan = checkCallback(options.plan, 'plan', owner) as (state: unknown) => unknown;
  const schema = options.state === undefined ? undefined : checkSchema(options.state, `The state of ${owner}`);
  const state = declare({ kind: 'loop', members: [], itemOf: name });
  return declare({
    kind: 'loop',
    name,
    members: [declarationOf(plan(state), `What the plan of ${owner} returns`)],
    needs: needsOf(options.needs, owner),
    loop: { from, until, state: schema, max },
  });
}

/** It counts as a `sequence` of two copies of its plan. */
export const loopRule: CombinatorRule = {
  traits: allOrNothing,
  danger: ([{ fallible, irreversible }]) =>
    fallible &&
    irreversible &&
    `${irreversible} cannot be undone, but it is in a loop, and ${fallible} can fail in the next round. ` +
      `Wrap ${fallible} in optional(), so that a round cannot fail, or make ${irreversible} compensatable.`,
  keeps: () => false,
};
