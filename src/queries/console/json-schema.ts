import { z } from 'zod/v4';
import type { JsonSchema } from '../../rpc/queries.js';
import type { Types } from '../../values/classes.js';
import { describeSchema, type StandardSchema } from '../../values/standard-schema.js';

/** A map or a set can hold itself, and JSON Schema's references do not reach into their descriptions here. */
const MAX_NESTING_DEPTH = 4;

/**
 * What a schema takes, as JSON Schema. In one of zod 4, a type that JSON lacks is described in the form that the API writes it in,
 * and named by `x-type`, from which the API turns it back.
 */
export function jsonSchemaOf(schema: StandardSchema, withDefaults: boolean, types: Types): JsonSchema {
  if ('_zod' in schema) return ofZod(schema as z.core.$ZodType, withDefaults, types, 0);
  const { $schema, ...described } = describeSchema(schema, 'input') ?? {};
  return (withDefaults ? described : withoutDefaults(described, false)) as JsonSchema;
}

/** The keys of `properties` and `$defs` are names, and one of them may be "default". */
function withoutDefaults(part: unknown, holdsNames: boolean): unknown {
  if (typeof part !== 'object' || part === null) return part;
  if (Array.isArray(part)) return part.map((member) => withoutDefaults(member, false));
  const kept = Object.entries(part).filter(([key]) => holdsNames || key !== 'default');
  return Object.fromEntries(
    kept.map(([key, member]) => [key, withoutDefaults(member, !holdsNames && ['properties', '$defs'].includes(key))]),
  );
}

function ofZod(schema: z.core.$ZodType, withDefaults: boolean, types: Types, depth: number): JsonSchema {
  const inner = (part: z.core.$ZodType) =>
    depth < MAX_NESTING_DEPTH ? ofZod(part, withDefaults, types, depth + 1) : {};
  try {
    const { $schema, ...described } = z.toJSONSchema(schema, {
      io: 'input',
      unrepresentable: 'any',
      override({ zodSchema, jsonSchema }) {
        Object.assign(jsonSchema, inJson(zodSchema, inner, types));
        if (!withDefaults) delete jsonSchema.default;
      },
    });
    return described;
  } catch {
    // The schema itself still checks the value.
    return {};
  }
}

function inJson(
  { _zod: { def, bag } }: z.core.$ZodTypes,
  inner: (part: z.core.$ZodType) => JsonSchema,
  types: Types,
): JsonSchema | undefined {
  if (def.type === 'date') return { type: 'string', format: 'date-time', 'x-type': 'Date' };
  if (def.type === 'bigint') return { type: 'string', pattern: '^-?\\d+$', 'x-type': 'bigint' };
  if (def.type === 'set') return { type: 'array', items: inner(def.valueType), 'x-type': 'Set' };
  if (def.type === 'map') {
    const pair = { type: 'array', prefixItems: [inner(def.keyType), inner(def.valueType)] };
    return { type: 'array', items: pair, 'x-type': 'Map' };
  }
  const Class = def.type === 'custom' ? (bag as { Class?: unknown }).Class : undefined;
  const [name] = [...types].find(([, type]) => type.class === Class) ?? [];
  if (name !== undefined) return { 'x-type': 'instance', 'x-class': name };
  const bytes = Class === Uint8Array ? 'Uint8Array' : Class === Buffer ? 'Buffer' : undefined;
  return bytes && { type: 'string', contentEncoding: 'base64', 'x-type': bytes };
}
