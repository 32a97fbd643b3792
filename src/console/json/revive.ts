import { StoredInstance } from '../../values/classes.js';
import { WithInstances } from '../../values/given.js';

type Schema = Record<string, unknown>;

const INSTANT = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/;
const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;
/** A schema can refer to itself without the value getting any smaller. */
const MAX_HOPS = 32;

/**
 * The reverse of `plain`: turns JSON into a Date, bigint, Map, Set, Uint8Array, Buffer or instance wherever a JSON Schema
 * names one as its `x-type`. What does not fit is left as it is, for the real schema to refuse by name.
 */
export function revive(value: unknown, schema: Schema | undefined): unknown {
  const text = JSON.stringify(schema ?? {});
  if (!schema || !text.includes('"x-type"')) return value;
  const revived = follow(value, schema, schema, 0);
  return text.includes('"x-class"') ? new WithInstances(revived, 'asStored') : revived;
}

function follow(value: unknown, schema: unknown, root: Schema, hops: number): unknown {
  if (!isRecord(schema) || hops > MAX_HOPS) return value;
  const inner = (item: unknown, itsSchema: unknown) => follow(item, itsSchema, root, 0);
  const further = (given: unknown, next: unknown) => follow(given, next, root, hops + 1);

  let revived = value;
  if (Array.isArray(value)) {
    const first = listOf(schema.prefixItems);
    revived = value.map((item, index) => inner(item, first[index] ?? schema.items));
  } else if (isRecord(value)) {
    const entries = Object.entries(value);
    revived = Object.fromEntries(entries.map(([key, item]) => [key, inner(item, propertyOf(schema, key))]));
  }
  if (schema['x-type']) return typed(revived, schema);

  const options = [...listOf(schema.anyOf), ...listOf(schema.oneOf)].map((option) => targetOf(option, root) ?? option);
  const chosen = options.find((option) => fits(value, option));
  return [targetOf(schema, root), chosen, ...listOf(schema.allOf)].reduce(further, revived);
}

function typed(value: unknown, { 'x-type': type, 'x-class': name }: Schema): unknown {
  if (typeof name === 'string') return value === undefined || value === null ? value : new StoredInstance(name, value);
  if (typeof value === 'string') {
    if (type === 'Date' && isInstant(value)) return new Date(value);
    if (type === 'bigint' && /^-?\d{1,1000}$/.test(value)) return BigInt(value);
    if (type === 'Buffer' && BASE64.test(value)) return Buffer.from(value, 'base64');
    if (type === 'Uint8Array' && BASE64.test(value)) return new Uint8Array(Buffer.from(value, 'base64'));
  } else if (Array.isArray(value)) {
    if (type === 'Set') return new Set(value);
    const isPair = (item: unknown): item is [unknown, unknown] => Array.isArray(item) && item.length === 2;
    if (type === 'Map' && value.every(isPair)) return new Map(value);
  } else if (type === 'bigint' && Number.isSafeInteger(value)) return BigInt(value as number);
  return value;
}

/** `Date` would take February 30 for a day in March. */
function isInstant(text: string): boolean {
  if (!INSTANT.test(text) || Number.isNaN(Date.parse(text))) return false;
  return new Date(text.slice(0, 10)).toISOString().startsWith(text.slice(0, 10));
}

/** Whether a value is of the kind that one option of a union takes, and has its discriminator. */
function fits(value: unknown, option: unknown): boolean {
  if (!isRecord(option)) return false;
  if ('const' in option) return option.const === value;
  if (Array.isArray(option.enum)) return option.enum.includes(value);
  if (option['x-type']) return typed(value, option) !== value;
  const kind = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
  if (![undefined, kind].includes(option.type === 'integer' ? 'number' : (option.type as string))) return false;
  if (!isRecord(value)) return true;
  const isFixed = (schema: unknown) => isRecord(schema) && ('const' in schema || 'enum' in schema);
  return (
    listOf(option.required).every((key) => Object.hasOwn(value, String(key))) &&
    Object.entries(value).every(
      ([key, item]) => !isFixed(propertyOf(option, key)) || fits(item, propertyOf(option, key)),
    )
  );
}

function targetOf(schema: unknown, root: Schema): unknown {
  if (!isRecord(schema) || typeof schema.$ref !== 'string') return undefined;
  if (schema.$ref === '#') return root;
  return isRecord(root.$defs) ? root.$defs[schema.$ref.replace('#/$defs/', '')] : undefined;
}

function propertyOf({ properties, additionalProperties }: Schema, key: string): unknown {
  return isRecord(properties) && Object.hasOwn(properties, key) ? properties[key] : additionalProperties;
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

function isRecord(value: unknown): value is Schema {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}
