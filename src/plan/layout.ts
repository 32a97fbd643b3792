import { present, UnsafePlanError } from '../errors.js';
import { combinatorRules } from './combinators/index.js';
import { arrange, type GraphOrder } from './graph-order.js';
import { isLeafKind, repeats, roleOf, type Role } from './kinds.js';
import type { NodeKind, Shape, ShapeNode } from './shape.js';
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
  /** It is a loop, or holds one. */
  readonly hasLoop: boolean;
  /** It is, or lies inside, a race that is in a loop and has a signal step. Such a race takes its payloads in order. */
  readonly isOrdered: boolean;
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
  const holds = (id: number, kind: NodeKind) => shape.slice(id, ends.get(id)).some((node) => node.kind === kind);
  const [inLoop, ordered, aroundLoop] = [new Set<number>(), new Set<number>(), new Set<number>()];
  for (const [id, { kind }] of shape.entries()) {
    const parent = homes.get(id)?.parent ?? -1;
    if (kind === 'loop' || inLoop.has(parent)) inLoop.add(id);
    if (ordered.has(parent) || (kind === 'race' && inLoop.has(id) && holds(id, 'signal'))) ordered.add(id);
    for (let at = kind === 'loop' ? id : -1; at >= 0 && !aroundLoop.has(at); at = homes.get(at)?.parent ?? -1)
      aroundLoop.add(at);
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
    hasLoop: aroundLoop.has(id),
    isOrdered: ordered.has(id),
  }));
}

/** Whether a node is inside the `each` or loop `group`, so that a need on that means its item or state. */
export function isInside(layout: Layout, node: number, group: number): boolean {
  return group < node && node < (layout[group]?.end ?? 0);
}

/** How many indexes the name of a step has: one for each `each` or loop around it. */
export function depthOf(layout: Layout, node: LaidOut): number {
  const around = node.parent === undefined ? undefined : layout[node.parent];
  return around ? depthOf(layout, around) + Number(repeats(around.kind)) : 0;
}

function traitsOf(node: ShapeNode, [head, ...rest]: Traits[]): Traits {
  const { kind } = node;
  if (isLeafKind(kind)) return leafTraits(node);
  const members = [present(head, 'the first member'), ...rest] as const;
  const danger = combinatorRules[kind].danger?.(members);
  if (danger) throw new UnsafePlanError(danger);
  return { ...combinatorRules[kind].traits(members), first: members[0].first };
}
