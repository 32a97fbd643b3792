import { declare, membersOf, type OutputOf, type PlanNode } from '../node.js';
import { allOrNothing, type CombinatorRule } from '../traits.js';

type Last<Nodes extends readonly PlanNode[]> = Nodes extends readonly [...PlanNode[], infer Node]
  ? Node
  : Nodes[number];

/** Runs its members in turn. Its output is the last one's. */
export function sequence<Nodes extends readonly PlanNode[]>(...nodes: Nodes): PlanNode<OutputOf<Last<Nodes>>> {
  return declare({ kind: 'sequence', members: membersOf('sequence', nodes) });
}

export const sequenceRule: CombinatorRule = {
  traits: allOrNothing,
  danger(members) {
    let done: string | undefined;
    for (const { fallible, irreversible } of members) {
      if (done && fallible) {
        const remedy = fallible.startsWith('the race ')
          ? 'or write optional(race(…)): a race counts as able to fail, whatever its members'
          : 'make it retriable, or give it a retriable alternative';
        return `${done} cannot be undone, but ${fallible} runs after it and can fail. Move ${fallible} before ${done}, ${remedy}.`;
      }
      done ??= irreversible;
    }
    return undefined;
  },
  keeps: () => true,
  precedes: (_node, earlier, later) => earlier < later,
};
