export const stepKinds = ['compensatable', 'prepared', 'pivot', 'retriable', 'read', 'notify'] as const;

export type StepKind = (typeof stepKinds)[number];
export type Handler = 'run' | 'resolve' | 'compensate' | 'prepare' | 'commit' | 'abort';
export type LeafKind = StepKind | 'compute' | 'sleep' | 'signal' | 'child';
export type CombinatorKind =
  'sequence' | 'parallel' | 'firstOf' | 'optional' | 'race' | 'atLeast' | 'graph' | 'choose' | 'each' | 'loop';
export type NodeKind = LeafKind | CombinatorKind;

/** One node of a plan without its code. Nodes refer to each other by their index in the shape. */
export interface ShapeNode {
  readonly kind: NodeKind;
  readonly members: readonly number[];
  /** A step's name. */
  readonly name?: string;
  /** A step's needs. One that names an `each` or a loop around the step means that one's item or state. */
  readonly needs?: Readonly<Record<string, number>>;
  /** How many members an `atLeast` wants. */
  readonly count?: number;
  /** The key of each member of a graph or a `choose`. */
  readonly keys?: readonly string[];
  /** A graph's order, as pairs of places among its members. */
  readonly order?: readonly (readonly [number, number])[];
  /** Whether a signal has a timeout. */
  readonly expires?: boolean;
  /** The workflow that a child step runs, and how that counts for safety. */
  readonly child?: {
    readonly workflow: string;
    readonly version: number;
    readonly fallible: boolean;
    readonly irreversible: boolean;
  };
}

/** A plan's nodes in preorder, the root first. A run is pinned to a shape, and the log stores it. */
export type Shape = readonly ShapeNode[];
