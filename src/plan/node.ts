import { AmendsError, tryReading, type ErrorName } from '../errors.js';
import { didYouMean } from '../values/did-you-mean.js';
import { clip } from '../values/error-info.js';
import type { Callback, NodeCode } from './code.js';
import type { NodeKind, ShapeNode } from './shape.js';

declare const output: unique symbol;

/** A step, or a combinator over other nodes. */
export interface PlanNode<Output = unknown> {
  /** Carries the type only. */
  readonly [output]: Output;
}

export type OutputOf<Node> = Node extends PlanNode<infer Output> ? Output : never;

/** What a `PlanNode` is inside. */
export interface Declared extends Omit<ShapeNode, 'members' | 'needs'>, NodeCode {
  readonly members: readonly Declared[];
  readonly needs?: Readonly<Record<string, Declared>>;
  /** This is no node of the plan, but stands in `needs` for the item of the `each`, or the state of the loop, of this name. */
  readonly itemOf?: string;
}

// A registered symbol, because a module can load a second copy of the package.
const DECLARED = Symbol.for('amends.node');

/** With `declarationOf`, the boundary between the types that users see and the data that the engine reads. */
export function declare<Output>(declared: Declared): PlanNode<Output> {
  return Object.freeze(Object.defineProperty({}, DECLARED, { value: Object.freeze(declared) })) as PlanNode<Output>;
}

export function isNode(value: unknown): value is PlanNode {
  return typeof value === 'object' && value !== null && DECLARED in value;
}

export function declarationOf(node: unknown, what: string): Declared {
  if (isNode(node)) return (node as unknown as { [DECLARED]: Declared })[DECLARED];
  const hint = Array.isArray(node) ? ' Spread the array, or wrap it in sequence(...) or parallel(...).' : '';
  throw invalidPlan(`${what} must be a step or a combinator, but it is ${describeValue(node)}.${hint}`);
}

export function membersOf(kind: NodeKind, nodes: readonly unknown[]): Declared[] {
  if (nodes.length === 0) throw invalidPlan(`${kind}() needs at least one member.`);
  return nodes.map((node, index) => declarationOf(node, `Member ${index + 1} of ${kind}()`));
}

export function invalidPlan(message: string): AmendsError {
  return new AmendsError('InvalidPlanError', message);
}

const MAX_QUOTE_CHARS = 1000;

/** Never throws, and is short whatever it is given, since a run may store it. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(clip(value, MAX_QUOTE_CHARS));
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  return tryReading(
    () => ('then' in value ? 'a promise' : Array.isArray(value) ? 'an array' : 'an object'),
    'an object',
  );
}

/** A mistyped option would otherwise be ignored, and a default would quietly take its place. */
export function checkOptions(
  options: unknown,
  known: readonly string[],
  owner: string,
  errorName: ErrorName = 'InvalidPlanError',
): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new AmendsError(errorName, `The options of ${owner} must be an object, but are ${describeValue(options)}.`);
  }
  const stray = Object.keys(options).find((key) => !known.includes(key));
  if (stray === undefined) return;
  const hint = `It takes ${known.join(', ')}.${didYouMean(stray, known)}`;
  throw new AmendsError(errorName, `"${stray}" is not an option of ${owner}. ${hint}`);
}

/** Names become the keys of records that travel between processes, and no such record can hold this one. */
export function checkKey(key: string, what: string): void {
  if (key === '__proto__') throw invalidPlan(`${what} cannot be "__proto__", which JavaScript reserves. Rename it.`);
}

export function checkName(name: unknown, what: string): void {
  if (typeof name === 'string' && name.length > 0 && name.length <= 200) return;
  const given = typeof name === 'string' && name !== '' ? 'longer' : describeValue(name);
  throw invalidPlan(`${what} must be text of 1 to 200 characters, but it is ${given}.`);
}

export function needsOf(given: unknown, owner: string): Declared['needs'] {
  const needs = given ?? {};
  if (typeof needs !== 'object' || Array.isArray(needs) || isNode(needs)) {
    const was = isNode(needs) ? 'one node, without the braces' : describeValue(needs);
    throw invalidPlan(`The needs of ${owner} must be a record of earlier nodes, such as { reserve }, not ${was}.`);
  }
  const entries = Object.entries(needs).map(([key, node]) => {
    checkKey(key, `A key in the needs of ${owner}`);
    return [key, declarationOf(node, `"${key}" in the needs of ${owner}`)] as const;
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

export function checkCallback(callback: unknown, option: string, owner: string): Callback {
  if (typeof callback === 'function') return callback as Callback;
  throw invalidPlan(`"${option}" of ${owner} must be a function, but it is ${describeValue(callback)}.`);
}
