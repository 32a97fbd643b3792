import { present, UnsafePlanError } from '../errors.js';
import { combinatorRules } from './combinators/index.js';
import { arrange, type GraphOrder } from './graph-order.js';
import { isLeafKind, roleOf, type Role } from './kinds.js';
import type { Shape, ShapeNode } from './shape.js';
import { leafTraits, type Traits } from './traits.js';

/** A node of a shape, with all that follows from the shape. */
export interface LaidOut extends ShapeNode {
  readonly id: number;
  readonly parent: number | undefined;
  /** Its place among its parent's members. */
  readonly place: number;
  /** The id after the last node inside it. */
  readonly end: number;
  /** Of a leaf. */
  readonly role: Role | undefined;
  readonly fallible: boolean;
  readonly graphOrder: GraphOrder | undefined;
}

export type Layout = readonly LaidOut[];

/** Works out each node's traits from the bottom up, and throws `UnsafePlanError` at the first that is unsafe. */
export function layOut(shape: Shape): Layout {
  const traits = new Map<number, Traits>();
  const ends = new Map<number, number>();
  const homes = new Map<number, { parent: number; place: number }>();
  for (const [id, node] of [...shape.entries()].reverse()) {
    node.members.forEach((member, place) => homes.set(member, { parent: id, place }));
    ends.set(id, ends.get(node.members.at(-1) ?? -1) ?? id + 1);
    const members = node.members.map((member) => present(traits.get(member), 'a member'));
    traits.set(id, traitsOf(node, members));
  }
  return shape.map(({ kind, members, name, needs, count, keys, order, expires, child }, id) => ({
    id,
    kind,
    members,
    name,
    needs,
    count,
    keys,
    order,
    expires,
    child,
    end: ends.get(id) ?? id + 1,
    parent: homes.get(id)?.parent,
    place: homes.get(id)?.place ?? 0,
    role: roleOf({ kind, child }),
    fallible: traits.get(id)?.fallible !== undefined,
    graphOrder: keys && order && arrange(keys, order),
  }));
}

function traitsOf(node: ShapeNode, [head, ...rest]: Traits[]): Traits {
  const { kind } = node;
  if (isLeafKind(kind)) return leafTraits(node);
  const members = [present(head, 'the first member'), ...rest] as const;
  const danger = combinatorRules[kind].danger?.(members);
  if (danger) throw new UnsafePlanError(danger);
  return { ...combinatorRules[kind].traits(members), first: members[0].first };
}
