import { checkCallback, checkOptions, declare, needsOf, type PlanNode } from './node.js';

export function makeCompute(name: string, options: Record<string, unknown>, owner: string): PlanNode {
  checkOptions(options, ['needs', 'value'], owner);
  const compute = checkCallback(options.value, 'value', owner);
  return declare({ kind: 'compute', name, members: [], needs: needsOf(options.needs, owner), compute });
}
