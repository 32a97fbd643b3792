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

/** Inside an `each` or a loop, a need means the same item's copy of a node, and the group itself means the item or state. */
function needed(run: RunState, node: NodeState, id: number, reading: Reading): Packed {
  for (let { item } = node; item; { item } = item.group) {
    const { id: group, end } = item.group.plan;
    if (id === group) return reading.item(item);
    if (id > group && id < end) return outputOf(item.nodes[id - group - 1], reading);
  }
  return outputOf(run.statics[id], reading);
}

/** The steps whose effects stand. */
export function keptSteps(run: RunState): StepState[] {
  return run.nodes.filter(isKept);
}

export function isKept(node: NodeState): node is StepState {
  return node.isStep && node.status === 'succeeded' && !isDropped(node) && ROLES[node.kind].isKept;
}
