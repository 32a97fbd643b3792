import { ROLES } from '../plan/kinds.js';
import type { Encoded, Packed } from '../values/encoding.js';
import { behaviours } from './combinators/index.js';
import { isDropped, type ItemState, type NodeState, type RunState, type StepState } from './state.js';

/** What is given out in the place of a stored value. */
export interface Reading {
  output(step: StepState, text: Encoded): Encoded;
  item(item: ItemState): Encoded;
}

export const AS_STORED: Reading = { output: (_step, text) => text, item: ({ value }) => value };

/** A node's output, or a gap if it has not succeeded. It stays the same while the node is undone. */
export function outputOf(node: NodeState | undefined, reading = AS_STORED): Packed {
  if (node?.status !== 'succeeded') return null;
  if (node.isStep) return node.output === undefined ? null : reading.output(node, node.output);
  return behaviours[node.kind].output(node, (member) => outputOf(member, reading));
}

export function needsOf(run: RunState, node: NodeState, reading = AS_STORED): Record<string, Packed> | undefined {
  const { needs } = node.plan;
  return needs && Object.fromEntries(Object.entries(needs).map(([key, id]) => [key, needed(run, node, id, reading)]));
}

/** Inside an `each`, a need means the same item's copy of a node, and the `each` itself means the item. */
function needed(run: RunState, node: NodeState, id: number, reading: Reading): Packed {
  for (let { item } = node; item; { item } = item.each) {
    const { id: each, end } = item.each.plan;
    if (id === each) return reading.item(item);
    if (id > each && id < end) return outputOf(item.nodes[id - each - 1], reading);
  }
  return outputOf(run.statics[id], reading);
}

/** The steps whose effects stand. */
export function keptSteps(run: RunState): StepState[] {
  return run.nodes.filter(
    (node): node is StepState =>
      node.isStep && node.status === 'succeeded' && !isDropped(node) && ROLES[node.kind].hasEffect,
  );
}
