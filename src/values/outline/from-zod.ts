// zod 4 is read directly. Its JSON Schema would call every default function, and would make text of a Date.

import type { core } from 'zod/v4';
import type { Types } from '../classes.js';
import { parseNow } from '../standard-schema.js';
import { constantOf, MAX_SCHEMA_PARTS, outline, type Field, type Outline } from './outline.js';

type Schema = core.$ZodType;

const SCALARS = new Set(
  'bigint boolean date enum literal map nan never null number set string template_literal undefined void'.split(' '),
);
const TAKE_NOTHING = new Set(['any', 'unknown', 'undefined', 'void']);
const MAX_WRAPPERS = 100;

export function outlineOfZod(root: Schema, types: Types): Outline {
  const outlines = new Map<Schema, Outline>();
  const of = (schema: Schema): Outline => {
    const bare = layersOf(schema, 'out').at(-1) ?? schema;
    const found = outlines.get(bare) ?? outline('opaque');
    if (outlines.size < MAX_SCHEMA_PARTS) outlines.set(bare, found);
    return found;
  };
  const whole = of(root);
  // The map grows as it is worked through.
  for (const [schema, empty] of outlines) Object.assign(empty, describe(defOf(schema), of, types));
  return whole;
}

const defOf = (schema: Schema) => (schema as core.$ZodTypes)._zod.def;
type Def = ReturnType<typeof defOf>;

function describe(def: Def, of: (schema: Schema) => Outline, types: Types): Partial<Outline> {
  if (SCALARS.has(def.type)) return { kind: 'scalar' };
  if (def.type === 'array') return { kind: 'array', rest: of(def.element) };
  if (def.type === 'tuple')
    return { kind: 'array', parts: def.items.map(of), rest: def.rest ? of(def.rest) : undefined };
  if (def.type === 'union') return { kind: 'oneOf', parts: def.options.map(of) };
  if (def.type === 'intersection') return { kind: 'allOf', parts: [of(def.left), of(def.right)] };
  if (def.type === 'record') return { kind: 'object', rest: of(def.valueType) };
  if (def.type !== 'object' || def.checks?.some((check) => check._zod.def.check === 'overwrite')) return {};
  const fields = Object.entries<Schema>(def.shape).map(([key, schema]) => fieldOf(key, schema, of(schema), types));
  return { kind: 'object', fields, rest: def.catchall && of(def.catchall) };
}

function fieldOf(key: string, schema: Schema, inner: Outline, types: Types): Field {
  const defs = layersOf(schema, 'in').map(defOf);
  const own = defOf(schema);
  const at = defs.findIndex(({ type }) => type === 'default' || type === 'prefault' || type === 'catch');
  const def = defs[at];
  // A default is what the field gives, unless a pipe goes on from it. That is run on the default, never on a stored value.
  const isFinal = def?.type === 'default' && defs.slice(0, at).every(({ type }) => type !== 'pipe');
  const ask = isFinal ? () => def.defaultValue : () => parseNow(schema, undefined);
  const mayBeAbsent = schema._zod.optin !== undefined || defs.some(({ type }) => TAKE_NOTHING.has(type));
  return {
    key,
    outline: inner,
    required: def !== undefined || !mayBeAbsent,
    choices: own.type === 'literal' || own.type === 'enum' ? [...(schema._zod.values ?? [])] : undefined,
    constant: def && constantOf(ask, types),
  };
}

/** A schema and those that it wraps, from the outermost, along one side of each pipe. */
function layersOf(schema: Schema, side: 'in' | 'out'): Schema[] {
  const layers = [schema];
  for (const layer of layers) {
    const def = defOf(layer);
    if (layers.length === MAX_WRAPPERS || def.type === 'success') break;
    if (def.type === 'pipe') layers.push(def[side]);
    else if (def.type === 'lazy') layers.push((layer as core.$ZodLazy)._zod.innerType);
    else if ('innerType' in def) layers.push(def.innerType);
  }
  return layers;
}
