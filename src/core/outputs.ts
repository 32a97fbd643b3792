import { ROLES } from '../plan/kinds.js';
import type { Packed } from '../values/encoding.js';
import { behaviours } from './combinators/index.js';
import { isDropped, type NodeState, type RunState, type StepState } from './state.js';

/** A node's output, or a gap if it has not succeeded. It stays the same while the node is undone. */
export function outputOf(node: NodeState | undefined): Packed {
  if (node?.status !== 'succeeded') return null;
  return node.isStep ? (node.output ?? null) : behaviours[node.kind].output(node, outputOf);
}

export function needsOf(run: RunState, node: NodeState): Record<string, Packed> | undefined {
  const { needs } = node.plan;
  return needs && Object.fromEntries(Object.entries(needs).map(([key, id]) => [key, needed(run, node, id)]));
}

/** Inside an `each`, a need means the same item's copy of a node, and the `each` itself means the item. */
function needed(run: RunState, node: NodeState, id: number): Packed {
  for (let { item } = node; item; { item } = item.each) {
    const { id: each, end } = item.each.plan;
    if (id === each) return item.value;
    if (id > each && id < end) return outputOf(item.nodes[id - each - 1]);
  }
  return outputOf(run.statics[id]);
}

/** The steps whose effects stand. */
export function keptSteps(run: RunState): StepState[] {
  return run.nodes.filter(
    (node): node is StepState =>
      node.isStep && node.status === 'succeeded' && !isDropped(node) && ROLES[node.kind].hasEffect,
  );
}
