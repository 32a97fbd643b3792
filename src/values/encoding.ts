import { defaultStringifyOperations, DevalueError, parse, stringify } from 'devalue';
import { isInstance, messageOf } from '../errors.js';

/**
 * A value as it is stored and sent: devalue's text. The engine keeps values only in this form and decodes them afresh
 * for each reader, so a restart changes nothing and no handler can alter what another sees.
 */
export type Encoded = string;

/** The output of any node: a step's value, a gap, or a tuple or record of those. */
export type Packed = Encoded | null | Packed[] | { [key: string]: Packed };

const MAX_BYTES = 2 * 1024 * 1024;
/**
 * The stack is no fit limit: code that has been optimised gets further down it, so a busy process could store a value
 * that the next one fails to read at recovery.
 */
const MAX_LEVELS = 500;
/** A level takes at least four characters, so a shorter text cannot have too many. */
const SHALLOW_CHARS = 4 * MAX_LEVELS;
const TOO_DEEP = `it is nested too deeply. The limit is ${MAX_LEVELS} levels.`;
/** The commonest output of all. */
const NOTHING = stringify(undefined);

/** Throws an error whose message completes "The value …". */
export function encode(value: unknown): Encoded {
  if (value === undefined) return NOTHING;
  let text: string;
  try {
    text = stringify(value);
    // Only then, because an override slows every call.
    if (text.includes('["ArrayBuffer"')) text = stringify(value, undefined, { operations: { viewInfo: visibleBytes } });
  } catch (error) {
    throw new TypeError(`cannot be stored: ${whyNot(error)}`, { cause: error });
  }
  if (text.length < SHALLOW_CHARS) return text;
  // A UTF-16 unit takes at most three bytes, so short texts need no counting.
  if (text.length > MAX_BYTES || (text.length * 3 > MAX_BYTES && new TextEncoder().encode(text).length > MAX_BYTES)) {
    throw new RangeError('is larger than the limit of 2 MiB. Store it elsewhere and pass a reference to it.');
  }
  if (isNestedPast(MAX_LEVELS, value)) throw new TypeError(`cannot be stored: ${TOO_DEEP}`);
  return text;
}

/** For a value that is made of stored ones, each of which kept to the limit. */
export function encodeUnlimited(value: unknown): Encoded {
  return stringify(value);
}

/** The same text for values that differ only in the order of their keys. */
export function encodeSorted(value: unknown): string {
  const shapeOf: typeof defaultStringifyOperations.shapeOf = (object) => {
    const shape = defaultStringifyOperations.shapeOf(object);
    return 'keys' in shape ? { ...shape, keys: [...shape.keys].sort() } : shape;
  };
  return stringify(value, undefined, { operations: { shapeOf, viewInfo: visibleBytes } });
}

export function decode(text: Encoded): unknown {
  return text === NOTHING ? undefined : parse(text);
}

export function isEncoded(text: unknown): text is Encoded {
  if (typeof text !== 'string') return false;
  try {
    decode(text);
    return true;
  } catch {
    return false;
  }
}

export function unpack(packed: Packed): unknown {
  if (packed === null) return undefined;
  if (typeof packed === 'string') return decode(packed);
  return Array.isArray(packed) ? packed.map(unpack) : unpackRecord(packed);
}

export function unpackRecord(packed: Readonly<Record<string, Packed>>): Record<string, unknown> {
  return Object.fromEntries(Object.entries(packed).map(([key, value]) => [key, unpack(value)]));
}

/** devalue would store the whole buffer behind a view, which may be huge, or hold bytes that are not the value's. */
function visibleBytes(view: ArrayBufferView & { length?: number }) {
  const { byteLength, length } = view;
  const { buffer } = new Uint8Array(view.buffer, view.byteOffset, byteLength).slice();
  return { buffer, byteOffset: 0, byteLength, length, bufferByteLength: byteLength };
}

function whyNot(error: unknown): string {
  if (isInstance(error, RangeError)) return TOO_DEEP;
  if (!isInstance(error, DevalueError)) return messageOf(error);
  const where = error.path === '' ? 'it' : error.path.replace(/^\./, '');
  return `${where} is ${kindOf(error.value)}. Use plain objects, arrays, primitives, Date, Map, Set or Uint8Array.`;
}

function kindOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return `a ${typeof value}`;
  if (value instanceof Promise) return 'a promise, so an "await" may be missing';
  const { name } = (value.constructor as { name?: string } | undefined) ?? {};
  return name && name !== 'Object'
    ? `an instance of ${name}`
    : 'an object with a "then" method, or with a symbol or "__proto__" as a key';
}

/** Whether a value has more than `maxLevels` levels of arrays, objects, maps and sets, in the order in which it is stored. */
function isNestedPast(maxLevels: number, value: unknown, seen = new Set<object>()): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value)) return false;
  seen.add(value);
  const members = value instanceof Map ? [...value].flat() : value instanceof Set ? [...value] : Object.values(value);
  return members.some((member) => maxLevels === 0 || isNestedPast(maxLevels - 1, member, seen));
}
