import type { core } from 'zod/v4';
import { tryReading } from '../errors.js';
import { MAX_SCHEMA_PARTS } from '../values/outline/outline.js';

/** zod's own checks, which await nothing. */
const SYNC_CHECKS = new Set([
  'bigint_format',
  'describe',
  'greater_than',
  'length_equals',
  'less_than',
  'max_length',
  'max_size',
  'meta',
  'mime_type',
  'min_length',
  'min_size',
  'multiple_of',
  'number_format',
  'overwrite',
  'size_equals',
  'string_format',
]);

const LEAVES = new Set([
  'any',
  'bigint',
  'boolean',
  'date',
  'enum',
  'literal',
  'nan',
  'never',
  'null',
  'number',
  'string',
  'template_literal',
  'undefined',
  'unknown',
  'void',
]);

const WRAPPERS = new Set(['catch', 'default', 'nonoptional', 'nullable', 'optional', 'prefault', 'readonly']);

const verdicts = new WeakMap<object, boolean>();

/**
 * Whether a schema is of zod 4, and sure to await nothing. zod uses its compiled parsers only in a synchronous parse, but
 * to try one and fall back would run a refinement twice.
 */
export function isSyncZod(schema: object): boolean {
  let verdict = verdicts.get(schema);
  if (verdict === undefined) verdicts.set(schema, (verdict = tryReading(() => awaitsNothing(schema), false)));
  return verdict;
}

function awaitsNothing(schema: object): boolean {
  const parts = new Set([schema]);
  for (const part of parts) {
    const inner = '_zod' in part ? partsOf(part as core.$ZodTypes) : undefined;
    if (!inner || parts.size > MAX_SCHEMA_PARTS) return false;
    for (const one of inner) if (one) parts.add(one);
  }
  return true;
}

/** Undefined for a schema that calls a function of the user's whose answer zod awaits, or whose kind is not known here. */
function partsOf(schema: core.$ZodTypes): readonly (object | null | undefined)[] | undefined {
  const { def } = schema._zod;
  if (def.checks?.some((check) => !SYNC_CHECKS.has(check._zod.def.check))) return undefined;
  if (LEAVES.has(def.type)) return [];
  if ('innerType' in def) return WRAPPERS.has(def.type) ? [def.innerType] : undefined;
  if (def.type === 'object') return [...Object.values<object>(def.shape), def.catchall];
  if (def.type === 'array') return [def.element];
  if (def.type === 'tuple') return [...def.items, def.rest];
  if (def.type === 'union') return def.options;
  if (def.type === 'intersection') return [def.left, def.right];
  if (def.type === 'record' || def.type === 'map') return [def.keyType, def.valueType];
  if (def.type === 'set') return [def.valueType];
  // A codec is a pipe with a transform.
  if (def.type === 'pipe') return def.transform ? undefined : [def.in, def.out];
  return def.type === 'lazy' ? [(schema as core.$ZodLazy)._zod.innerType] : undefined;
}
