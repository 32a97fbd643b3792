import type { Tier } from '../time/value.js';
import type { StandardSchema } from '../values/standard-schema.js';
import type { NodeCode } from './code.js';
import type { Layout } from './layout.js';
import type { Shape } from './shape.js';
import type { Values } from './values.js';

declare const types: unique symbol;

/** A checked plan with its name and version. `Input` is what `start` takes. */
export interface Workflow<Input = unknown, Output = unknown> {
  readonly name: string;
  readonly version: number;
  /** Carries the types only. */
  readonly [types]: { input: Input; output: Output };
}

declare const opaque: unique symbol;

/** A set of sites whose runs are kept apart by one policy. */
export interface Domain {
  readonly name: string;
  readonly sites: readonly string[];
  readonly [opaque]: true;
}

/** What a `Workflow` is inside. `shape`, `layout` and `code` each have one entry a node. */
export interface Definition {
  readonly name: string;
  readonly version: number;
  readonly input: StandardSchema;
  readonly values: Values;
  readonly tiers: readonly Tier[];
  readonly hide: readonly string[];
  /** Those that it names, and those of its children. */
  readonly domains: readonly Domain[];
  /** It says `isolate: false`. */
  readonly unisolated: boolean;
  /** A warning for each option of it that is ignored. Whoever loads it has the logger to tell. */
  readonly warnings?: readonly string[];
  readonly shape: Shape;
  readonly layout: Layout;
  readonly code: readonly NodeCode[];
}

// A registered symbol, because a module can load a second copy of the package.
const DEFINITION = Symbol.for('amends.definition');

export function workflowOf<Input, Output>(definition: Definition): Workflow<Input, Output> {
  const workflow = Object.defineProperty({ name: definition.name, version: definition.version }, DEFINITION, {
    value: definition,
  });
  return Object.freeze(workflow) as Workflow<Input, Output>;
}

export function isWorkflow(value: unknown): value is Workflow {
  return typeof value === 'object' && value !== null && DEFINITION in value;
}

export function definitionOf(workflow: Workflow): Definition {
  return (workflow as unknown as { [DEFINITION]: Definition })[DEFINITION];
}

/** The workflow that a node runs, if it is a child step. */
export function childOf({ code }: Pick<Definition, 'code'>, id: number): Definition | undefined {
  const workflow = code[id]?.start?.workflow;
  return workflow && definitionOf(workflow as Workflow);
}
