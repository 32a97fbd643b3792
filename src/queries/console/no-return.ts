import { isEffect, type Fact } from '../../core/facts.js';
import { nodeAt, type NodeState, type RunState } from '../../core/state.js';
import { COMBINATORS, isIrreversibleLeaf, isLeafKind, ROLES } from '../../plan/kinds.js';
import type { Layout } from '../../plan/layout.js';
import type { CombinatorKind } from '../../plan/shape.js';

/** Whether the outcome in a fact can be what takes a run past the point of no return. */
const SETTLES: Readonly<Record<Extract<Fact, { outcome: unknown }>['type'], boolean>> = {
  answered: true,
  late: true,
  completed: true,
  resolved: true,
};

/** The steps of a plan at which a run can pass its point of no return, by their place in the plan. */
export function placesOfNoReturn(layout: Layout): Set<number> {
  // From the bottom up: whether a node cannot succeed without passing that point.
  const passes = new Map<number, boolean>();
  for (const node of layout.toReversed()) {
    const does = (member: number) => passes.get(member) === true;
    passes.set(node.id, isLeafKind(node.kind) ? isIrreversibleLeaf(node) : groupPasses(node.kind, node.members, does));
  }

  // From the top down: whether that point is certain to lie behind by the time a node could pass it.
  const behind = new Set<number>();
  for (const { id, kind, members } of layout) {
    if (isLeafKind(kind)) continue;
    const { members: order, keeps, repeats } = COMBINATORS[kind];
    const hasGate = order === 'together' && keeps === 'all' && !repeats;
    const canFail = (member: number) => layout[member]?.fallible === true;
    const gated = hasGate && members.some((member) => canFail(member) && passes.get(member));
    let passed = behind.has(id);
    for (const member of members) {
      if (passed || (gated && !canFail(member))) behind.add(member);
      passed ||= order === 'inOrder' && passes.get(member) === true;
    }
  }
  return new Set(layout.filter((node) => isIrreversibleLeaf(node) && !behind.has(node.id)).map(({ id }) => id));
}

/**
 * The step at which a run did pass it. One that commits only because its whole plan succeeded has none, and nor has one
 * whose loop has forgotten that step.
 */
export function stepOfNoReturn(run: RunState, facts: readonly Fact[]): NodeState | undefined {
  if (run.commitDecision === 'open' || run.commitDecision === 'abort') return undefined;
  let decidedAt = Infinity;
  for (const fact of facts) {
    if (fact.type === 'committing') decidedAt = fact.at;
    // The first round that is remembered would pass for the first of all.
    if (run.forgotEffects && (fact.at > decidedAt || (fact.type === 'round' && decidedAt < Infinity))) return undefined;
    if (!('node' in fact)) continue;
    const node = nodeAt(run, fact.node);
    const at = node.isStep ? ROLES[node.kind].noReturnAt : undefined;
    if (fact.type === 'childCommitting') return node;
    if (at === 'start' && fact.type === 'dispatched') return node;
    if (at === 'success' && 'outcome' in fact && SETTLES[fact.type] && isEffect(fact.outcome)) return node;
  }
  return undefined;
}

function groupPasses(kind: CombinatorKind, members: readonly number[], does: (member: number) => boolean): boolean {
  const { keeps, repeats } = COMBINATORS[kind];
  // There may be no items.
  if (repeats) return false;
  return { all: members.some(does), one: members.every(does), some: false }[keeps];
}
