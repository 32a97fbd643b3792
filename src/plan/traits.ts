import { present } from '../errors.js';
import { isIrreversibleLeaf, roleOf, ROLES } from './kinds.js';
import type { Declared } from './node.js';
import type { ShapeNode } from './shape.js';

/** The three facts that decide safety. Each names what makes it true, so that a rejection can tell the story. */
export interface Traits {
  /** What can make the node fail. */
  readonly fallible: string | undefined;
  /** A step in the node that cannot be undone. */
  readonly irreversible: string | undefined;
  /** A pivot whose refusal can fail the node. */
  readonly hangsOnPivot: string | undefined;
  /** The node's first step, by which a message can point at it. */
  readonly first: string;
}

export type Members = readonly [Traits, ...Traits[]];

/** What the plan layer knows about one combinator. */
export interface CombinatorRule {
  traits(members: Members): Omit<Traits, 'first'>;
  /** The story of how these members could end half done, and the way out. */
  danger?(members: Members): string | undefined;
  /** Whether the node's success implies that of this member. */
  keeps(node: Declared, member: number): boolean;
  /** Whether one member starts only once another has succeeded. */
  precedes?(node: Declared, earlier: number, later: number): boolean;
}

export function leafTraits(node: ShapeNode): Traits {
  const { name = '', expires = false, child } = node;
  const { canFail } = ROLES[present(roleOf(node), 'the role of a leaf')];
  const label = `"${name}"`;
  const fallible = child?.fallible ?? { yes: true, no: false, waived: false, ifItExpires: expires }[canFail];
  const irreversible = isIrreversibleLeaf(node);
  return {
    fallible: fallible ? label : undefined,
    irreversible: irreversible ? label : undefined,
    hangsOnPivot: fallible && irreversible ? label : undefined,
    first: label,
  };
}

export function anyMember(members: Members, trait: keyof Traits): string | undefined {
  return members.find((member) => member[trait] !== undefined)?.[trait];
}

/** The traits of a node that fails if any member does. */
export function allOrNothing(members: Members): Omit<Traits, 'first'> {
  return {
    fallible: anyMember(members, 'fallible'),
    irreversible: anyMember(members, 'irreversible'),
    hangsOnPivot: anyMember(members, 'hangsOnPivot'),
  };
}

/** The rule of a node that may drop any of its members, and so admits none that is irreversible. */
export function dropsMembers(name: string, when: string): Pick<CombinatorRule, 'traits' | 'danger'> {
  return {
    traits: ([{ first }]) => ({
      fallible: `the ${name} with ${first}`,
      irreversible: undefined,
      hangsOnPivot: undefined,
    }),
    danger(members) {
      const step = anyMember(members, 'irreversible');
      return (
        step &&
        `${step} cannot be undone, but the ${name} around it must undo it if ${when}. ` +
          `Make ${step} compensatable or prepared, or move it after the ${name}.`
      );
    },
  };
}
