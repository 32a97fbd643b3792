import { COMBINATORS } from '../plan/kinds.js';
import type { GroupState, NodeState, StepState } from './state.js';

/** The `parallel` or `each`, if any, in which another branch could still fail and so get this irreversible step dropped. */
export function closedGate(step: StepState): GroupState | undefined {
  for (let branch: NodeState = step; branch.parent; branch = branch.parent) {
    const { parent } = branch;
    const { members, keeps } = COMBINATORS[parent.kind];
    if (members === 'together' && keeps === 'all' && parent.atRisk > (branch.secure ? 0 : 1)) return parent;
  }
  return undefined;
}

/** The combinator, if any, whose failure or choice of a rival could still drop this node. */
export function couldDrop(node: NodeState): GroupState | undefined {
  let group = node.parent;
  while (group?.secure) group = group.parent;
  return group;
}
