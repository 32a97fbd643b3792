// A node of a plan has a copy in the run for each item and round around it. This finds them, by name and by index.

import { repeats } from '../plan/kinds.js';
import { depthOf, isInside, type LaidOut, type Layout } from '../plan/layout.js';
import { readingsOfStepName } from './ids.js';
import { maySucceed, type GroupState, type NodeState, type RunState } from './state.js';

/** The copies of a node that have these indexes, the outermost first. There may be fewer of them than a copy has. */
export interface Address {
  readonly plan: LaidOut;
  readonly items: readonly number[];
}

/** What a name such as `scan` or `scan[1]` stands for. */
export function addressOf(layout: Layout, stepName: string): Address | undefined {
  for (const { name, items } of readingsOfStepName(stepName)) {
    const plan = layout.find((node) => node.name === name);
    if (plan && items.length <= depthOf(layout, plan)) return { plan, items };
  }
  return undefined;
}

/** The member of an `each` or a loop that has this index, unless it is yet to be made or has been forgotten. */
export function memberAt({ members }: GroupState, index: number): NodeState | undefined {
  for (let [low, high] = [0, members.length]; low < high;) {
    const middle = (low + high) >>> 1;
    const found = members[middle]?.item?.index ?? 0;
    if (found === index) return members[middle];
    if (found < index) low = middle + 1;
    else high = middle;
  }
  return undefined;
}

/** How many rounds a loop has begun. */
export function roundsOf(loop: GroupState): number {
  return (loop.members.at(-1)?.item?.index ?? -1) + 1;
}

/** The copies that exist, in order. Where more of them may yet be made, it also gives the group that would make them. */
export function* copiesAt(run: RunState, { plan, items }: Address, node = run.root, depth = 0): Generator<NodeState> {
  if (node.plan === plan || node.isStep) {
    yield node;
    return;
  }
  if (!repeats(node.kind)) {
    const member = node.members.find((one) => one.plan === plan || isInside(run.layout, plan.id, one.plan.id));
    if (member) yield* copiesAt(run, { plan, items }, member, depth);
    return;
  }
  const index = items[depth];
  const isToCome = node.kind === 'loop' ? (index ?? Infinity) >= roundsOf(node) : node.slots === undefined;
  if (isToCome && maySucceed(node)) yield node;
  for (const member of index === undefined ? node.members : [memberAt(node, index)]) {
    if (member) yield* copiesAt(run, { plan, items }, member, depth + 1);
  }
}

/** A node and all that are inside it, in preorder. */
export function subtreeOf(node: NodeState, found: NodeState[] = []): NodeState[] {
  found.push(node);
  if (!node.isStep) for (const member of node.members) subtreeOf(member, found);
  return found;
}
