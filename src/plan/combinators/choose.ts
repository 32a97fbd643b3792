import {
  checkCallback,
  checkKey,
  checkOptions,
  declarationOf,
  declare,
  invalidPlan,
  needsOf,
  type PlanNode,
} from '../node.js';
import { allOrNothing, type CombinatorRule } from '../traits.js';

export function makeChoose(name: string, options: Record<string, unknown>, owner: string): PlanNode {
  checkOptions(options, ['needs', 'pick', 'options'], owner);
  const branches = Object.entries(Array.isArray(options.options) ? {} : (options.options ?? {}));
  if (branches.length === 0) throw invalidPlan(`The ${owner} needs a record of "options", such as { small, large }.`);
  for (const [key] of branches) checkKey(key, `An option of ${owner}`);
  return declare({
    kind: 'choose',
    name,
    keys: branches.map(([key]) => key),
    members: branches.map(([key, node]) => declarationOf(node, `Option "${key}" of ${owner}`)),
    needs: needsOf(options.needs, owner),
    pick: checkCallback(options.pick, 'pick', owner),
  });
}

export const chooseRule: CombinatorRule = {
  traits: allOrNothing,
  keeps: (node) => node.members.length === 1,
};
