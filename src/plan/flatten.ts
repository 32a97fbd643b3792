import { UnsafePlanError } from '../errors.js';
import { repeats } from './kinds.js';
import { invalidPlan, type Declared } from './node.js';
import type { Shape } from './shape.js';

const MAX_STEPS = 10_000;
const MAX_DEPTH = 1_000;

/** Numbers a plan's nodes in preorder, and checks that it is a tree of exactly the steps that were `made` for it. */
export function flatten(root: Declared, made: ReadonlySet<Declared>): { nodes: Declared[]; shape: Shape } {
  if (made.size > MAX_STEPS)
    throw invalidPlan(`The plan has ${made.size} steps, and the limit is 10,000. Split the work among several runs.`);
  const ids = new Map<Declared, number>();
  const names = new Set<string>();
  const repeaters = new Map<string, number>();
  /** The names of the `each` steps and loops around the node at hand. */
  const around = new Set<string | undefined>();

  const visit = (node: Declared, depth: number): void => {
    if (depth > MAX_DEPTH)
      throw invalidPlan('The plan is nested more than 1,000 deep. Give one combinator more members.');
    if (node.itemOf !== undefined) throw new UnsafePlanError(`The ${standsFor(node)} is no step. Use it in "needs".`);
    for (const need of Object.values(node.needs ?? {})) {
      if (need.itemOf === undefined || around.has(need.itemOf)) continue;
      throw new UnsafePlanError(`${labelOf(node)} needs the ${standsFor(need)}, but is not inside that one's plan.`);
    }
    if (ids.has(node)) {
      throw new UnsafePlanError(`${labelOf(node)} is used twice in the plan. Make a second one, with its own names.`);
    }
    if (node.name !== undefined) {
      if (names.has(node.name))
        throw new UnsafePlanError(`Two steps are named "${node.name}". Give each its own name.`);
      if (!made.has(node)) throw new UnsafePlanError(`"${node.name}" was made by the plan of another workflow.`);
      names.add(node.name);
    }
    ids.set(node, ids.size);
    const repeater = repeats(node.kind) ? node.name : undefined;
    if (repeater !== undefined) repeaters.set(repeater, ids.size - 1);
    around.add(repeater);
    for (const member of node.members) visit(member, depth + 1);
    around.delete(repeater);
  };
  visit(root, 0);

  const idOf = (node: Declared): number => {
    const id = ids.get(node);
    if (id !== undefined) return id;
    throw new UnsafePlanError(`${labelOf(node)} is left out of the plan, so it would never run. Add it or remove it.`);
  };
  made.forEach(idOf);

  const idOfNeed = (step: string | undefined, key: string, need: Declared): number => {
    const id = need.itemOf === undefined ? ids.get(need) : repeaters.get(need.itemOf);
    if (id !== undefined) return id;
    throw new UnsafePlanError(
      `"${key}" in the needs of "${step ?? ''}" is not a node of this plan. ` +
        `Keep the ${need.kind} in a variable, and use that one both in the plan and in "needs".`,
    );
  };

  const nodes = [...ids.keys()];
  const shape = nodes.map(({ kind, members, name, needs, count, keys, order, expires, child }) => ({
    kind,
    members: members.map(idOf),
    name,
    // Sorted, so that reordering needs does not change the shape.
    needs:
      needs &&
      Object.fromEntries(
        Object.entries(needs)
          .sort(([a], [b]) => (a < b ? -1 : 1))
          .map(([key, need]) => [key, idOfNeed(name, key, need)]),
      ),
    count,
    keys,
    order,
    expires,
    child,
  }));
  return { nodes, shape };
}

function standsFor({ kind, itemOf = '' }: Declared): string {
  return `${kind === 'loop' ? 'state' : 'item'} of "${itemOf}"`;
}

export function labelOf(node: Declared): string {
  let first = node;
  while (first.name === undefined && first.members[0]) first = first.members[0];
  return first === node ? `"${node.name ?? ''}"` : `The ${node.kind} with ${labelOf(first)}`;
}
