import { present, UnsafePlanError } from '../errors.js';
import { combinatorRules } from './combinators/index.js';
import { childOf, type Definition } from './definition.js';
import { labelOf } from './flatten.js';
import { COMBINATORS, isLeafKind, repeats } from './kinds.js';
import type { Layout } from './layout.js';
import type { Declared } from './node.js';
import type { CombinatorRule } from './traits.js';

/** Rejects a need on any node that is not certain to have succeeded by the time its step starts. */
export function checkNeeds(layout: Layout, nodes: readonly Declared[]): void {
  const declared = (id: number) => present(nodes[id], 'a node');
  const ruleOf = ({ kind }: Declared): CombinatorRule | undefined =>
    isLeafKind(kind) ? undefined : combinatorRules[kind];

  /** The combinators around a node, innermost first, each with the place of the member that holds the node. */
  const around = (id: number): Map<number, number> => {
    const places = new Map<number, number>();
    for (let node = layout[id]; node?.parent !== undefined; node = layout[node.parent])
      places.set(node.parent, node.place);
    return places;
  };

  const problem = (step: number, need: number): string | undefined => {
    const stepPlaces = around(step);
    if (stepPlaces.has(need)) return repeats(declared(need).kind) ? undefined : 'which holds that very step.';
    let doubt: Declared | undefined;
    for (const [id, place] of around(need)) {
      const node = declared(id);
      const stepPlace = stepPlaces.get(id);
      if (stepPlace === undefined) {
        if (!ruleOf(node)?.keeps(node, place)) doubt = node;
      } else if (!ruleOf(node)?.precedes?.(node, place, stepPlace)) {
        return node.kind === 'graph'
          ? 'which may not have succeeded by then. Put it earlier in the graph\'s "order", and require it in "when".'
          : 'which is not certain to have succeeded before it. Put it earlier in a sequence.';
      } else break;
    }
    return (
      doubt && `but the ${doubt.kind} around that can succeed without it. Put the ${doubt.kind} itself in "needs".`
    );
  };

  for (const { id, needs = {} } of layout) {
    for (const need of Object.values(needs)) {
      const why = problem(id, need);
      const needed = labelOf(declared(need)).replace(/^The/, 'the');
      if (why) throw new UnsafePlanError(`${labelOf(declared(id))} needs ${needed}, ${why}`);
    }
  }
}

/**
 * Whether the output of a node is in the `needs` of any other, by itself or as part of a combinator's. That may be a
 * step of one of `loaded` that has this workflow as a child.
 */
export function isNeeded(definition: Definition, id: number, loaded: readonly Definition[]): boolean {
  const { layout } = definition;
  const node = layout[id];
  if (!node) return false;
  // A need from inside a node means its item or state.
  const outside = layout.filter((other) => other.id < id || other.id >= node.end);
  if (outside.some(({ needs = {} }) => Object.values(needs).includes(id))) return true;

  const group = node.parent === undefined ? undefined : layout[node.parent];
  // A round's output is the next state.
  if (group?.kind === 'loop') return true;
  if (group) {
    const isLeftOut =
      !isLeafKind(group.kind) && COMBINATORS[group.kind].output === 'last' && group.members.at(-1) !== id;
    return !isLeftOut && isNeeded(definition, group.id, loaded);
  }
  return loaded.some((parent) =>
    parent.layout.some((step) => childOf(parent, step.id) === definition && isNeeded(parent, step.id, loaded)),
  );
}
