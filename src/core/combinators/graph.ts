import { present } from '../../errors.js';
import { isDropped, type GroupState, type RunState } from '../state.js';
import { consider, drop, release, secure, succeed } from '../tree.js';
import type { Behaviour } from './behaviour.js';

const NOT_NEEDED = { name: 'NotNeededError', message: 'Its graph reached an acceptable state without it.' };

/** What a graph does next is up to the user's predicates, so it is decided, and logged, in `../decide-graph.ts`. */
export const graph: Behaviour = {
  advance(run, node): void {
    const accepted = node.secure;
    if (!accepted) return consider(run, node);
    undoInOrder(run, node);
    if (node.succeeded + node.undone === node.begun) succeed(run, node);
  },
  undo: undoInOrder,
  output: ({ plan, members }, outputOf) =>
    Object.fromEntries((plan.keys ?? []).map((key, place) => [key, outputOf(members[place])])),
};

export function acceptGraph(run: RunState, node: GroupState): void {
  for (const member of node.members) if (member.status === 'active') drop(run, member, NOT_NEEDED);
  secure(run, node);
}

/** Releases each dropped member once nothing that follows it, however indirectly, has still to be undone. */
function undoInOrder(run: RunState, node: GroupState): void {
  const { sorted, after } = present(node.plan.graphOrder, 'the order of a graph');
  const holdsBack = new Set<number>();
  for (const place of sorted.toReversed()) {
    const member = present(node.members[place], 'a member of a graph');
    const held = after[place]?.some((later) => holdsBack.has(later));
    if (isDropped(member) && !held) release(run, member);
    if (held || (isDropped(member) && member.undo !== 'done')) holdsBack.add(place);
  }
}
