import { z, type ZodType } from 'zod';
import type { JsonSchema } from '../../rpc/queries.js';

/** A map or a set can hold itself, and JSON Schema's references do not reach into their descriptions here. */
const MAX_NESTING_DEPTH = 4;

/**
 * What a zod schema takes, as JSON Schema. A type that JSON lacks is described in the form that the API writes it in,
 * and named by `x-type`, from which the API turns it back.
 */
export function jsonSchemaOf(schema: ZodType | z.core.$ZodType, withDefaults: boolean, depth = 0): JsonSchema {
  const inner = (part: z.core.$ZodType) =>
    depth < MAX_NESTING_DEPTH ? jsonSchemaOf(part, withDefaults, depth + 1) : {};
  try {
    const { $schema, ...described } = z.toJSONSchema(schema, {
      io: 'input',
      unrepresentable: 'any',
      override({ zodSchema, jsonSchema }) {
        Object.assign(jsonSchema, inJson(zodSchema, inner));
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
): JsonSchema | undefined {
  if (def.type === 'date') return { type: 'string', format: 'date-time', 'x-type': 'Date' };
  if (def.type === 'bigint') return { type: 'string', pattern: '^-?\\d+$', 'x-type': 'bigint' };
  if (def.type === 'set') return { type: 'array', items: inner(def.valueType), 'x-type': 'Set' };
  if (def.type === 'map') {
    const pair = { type: 'array', prefixItems: [inner(def.keyType), inner(def.valueType)] };
    return { type: 'array', items: pair, 'x-type': 'Map' };
  }
  const isBytes = def.type === 'custom' && (bag as { Class?: unknown }).Class === Uint8Array;
  return isBytes ? { type: 'string', contentEncoding: 'base64', 'x-type': 'Uint8Array' } : undefined;
}
