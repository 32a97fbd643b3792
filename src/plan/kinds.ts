import {
  stepKinds,
  type CombinatorKind,
  type Handler,
  type LeafKind,
  type NodeKind,
  type ShapeNode,
  type StepKind,
} from './shape.js';

// What each kind of node means, as data. Code that treats kinds differently asks these tables, or has a table of its
// own, so that a new kind is never taken for an old one.

/** What a leaf acts as. A child step acts as one of the others. */
export type Role = Exclude<LeafKind, 'child'>;

export interface RoleTraits {
  /** The handler that does its work. The coordinator itself ends a step that has none. */
  readonly forward: Extract<Handler, 'run' | 'prepare'> | undefined;
  readonly undo: Extract<Handler, 'compensate' | 'abort'> | undefined;
  /** Its effect is held until a `commit`. */
  readonly commits: boolean;
  /** It changes something. */
  readonly writes: boolean;
  /** Its effect is part of the transaction, and so is in a result's `kept`. */
  readonly isKept: boolean;
  /** Where it takes its run past the point of no return, if it cannot be undone. */
  readonly noReturnAt: 'start' | 'success' | undefined;
  /** A step that is `waived` gives up as one that can fail does, but then succeeds with no output. */
  readonly canFail: 'yes' | 'no' | 'ifItExpires' | 'waived';
}

const EFFECT = {
  forward: 'run',
  undo: undefined,
  commits: false,
  writes: true,
  isKept: true,
  noReturnAt: undefined,
} as const;
const NO_HANDLER = { ...EFFECT, forward: undefined, writes: false, isKept: false } as const;

export const ROLES: Readonly<Record<Role, RoleTraits>> = {
  compensatable: { ...EFFECT, undo: 'compensate', canFail: 'yes' },
  prepared: { ...EFFECT, forward: 'prepare', undo: 'abort', commits: true, canFail: 'yes' },
  pivot: { ...EFFECT, noReturnAt: 'success', canFail: 'yes' },
  retriable: { ...EFFECT, noReturnAt: 'start', canFail: 'no' },
  read: { ...EFFECT, writes: false, isKept: false, canFail: 'yes' },
  notify: { ...EFFECT, isKept: false, canFail: 'waived' },
  compute: { ...NO_HANDLER, canFail: 'no' },
  sleep: { ...NO_HANDLER, canFail: 'no' },
  signal: { ...NO_HANDLER, canFail: 'ifItExpires' },
};

// The classes of step that the theory of sagas knows, each by the trait that defines it.

export function isCompensatable(role: Role): boolean {
  return ROLES[role].undo === 'compensate';
}

export function isPrepared(role: Role | undefined): boolean {
  return role !== undefined && ROLES[role].commits;
}

export function isPivot(role: Role): boolean {
  return ROLES[role].noReturnAt === 'success';
}

export function isRetriable(role: Role): boolean {
  return ROLES[role].forward !== undefined && ROLES[role].canFail === 'no';
}

export function isReadOnly(role: Role): boolean {
  return ROLES[role].forward !== undefined && !ROLES[role].writes;
}

export interface CombinatorTraits {
  /** `alternatives` never overlap: one has been undone before the next begins. */
  readonly members: 'inOrder' | 'together' | 'alternatives';
  /** Which members its success keeps. */
  readonly keeps: 'all' | 'one' | 'some';
  /** Its one member is a template, of which a run makes a copy for every item or round. */
  readonly repeats: boolean;
  /** How its output is made of those of its members. A `list` has one for each item. A `state` is a loop's own. */
  readonly output: 'last' | 'winner' | 'tuple' | 'list' | 'record' | 'state';
}

export const COMBINATORS: Readonly<Record<CombinatorKind, CombinatorTraits>> = {
  sequence: { members: 'inOrder', keeps: 'all', repeats: false, output: 'last' },
  parallel: { members: 'together', keeps: 'all', repeats: false, output: 'tuple' },
  each: { members: 'together', keeps: 'all', repeats: true, output: 'list' },
  loop: { members: 'inOrder', keeps: 'all', repeats: true, output: 'state' },
  firstOf: { members: 'alternatives', keeps: 'one', repeats: false, output: 'winner' },
  choose: { members: 'alternatives', keeps: 'one', repeats: false, output: 'winner' },
  race: { members: 'together', keeps: 'one', repeats: false, output: 'winner' },
  optional: { members: 'together', keeps: 'some', repeats: false, output: 'winner' },
  atLeast: { members: 'together', keeps: 'some', repeats: false, output: 'tuple' },
  graph: { members: 'together', keeps: 'some', repeats: false, output: 'record' },
};

export function isLeafKind(kind: NodeKind): kind is LeafKind {
  return !Object.hasOwn(COMBINATORS, kind);
}

/** A leaf whose handlers the user writes. */
export function isStepKind(kind: NodeKind): kind is StepKind {
  return stepKinds.some((stepKind) => stepKind === kind);
}

/** Whether a node is a combinator that copies its member for every item or round. */
export function repeats(kind: NodeKind): boolean {
  return !isLeafKind(kind) && COMBINATORS[kind].repeats;
}

/** A child acts as the kind of step that it counts as for safety. A combinator has no role. */
export function roleOf({ kind, child }: Pick<ShapeNode, 'kind' | 'child'>): Role | undefined {
  if (kind !== 'child') return isLeafKind(kind) ? kind : undefined;
  if (!child?.irreversible) return 'compensatable';
  return child.fallible ? 'pivot' : 'retriable';
}

/** Whether a node is a leaf that cannot be undone. */
export function isIrreversibleLeaf(node: Pick<ShapeNode, 'kind' | 'child'>): boolean {
  const role = roleOf(node);
  return role !== undefined && ROLES[role].noReturnAt !== undefined;
}
