import type { Revival, Types } from './classes.js';
import { bytesOf, fitsIn, MAX_VALUE_BYTES } from './limits.js';
import { isPlainData } from './plain-data.js';
import { decodeRich, encodeAsFirstRelease, encodeRich, mayBeNewToFirstRelease } from './rich-codec.js';

/**
 * A value as it is stored and sent. The engine keeps values only in this form and decodes them afresh for each reader,
 * so a restart changes nothing and no handler can alter what another sees.
 *
 * Plain data is JSON. Anything else is devalue's text, as all values were in format 1. That text begins with `[` or `-`,
 * so JSON that would is given a leading space.
 */
export type Encoded = string;

/** The output of any node: a step's value, a gap, or a tuple or record of those. */
export type Packed = Encoded | null | Packed[] | { [key: string]: Packed };

/** `undefined`, the commonest output of all. */
const NOTHING = '-1';

/** Throws an error whose message completes "The value …". */
export function encode(value: unknown, types?: Types): Encoded {
  if (value === undefined) return NOTHING;
  // devalue writes a text that repeats only once, so a value that is too large as JSON may still fit.
  return asJson(value) ?? encodeRich(value, true, types);
}

/** For a value that is made of stored ones, each of which kept to the limit. */
export function encodeUnlimited(value: unknown): Encoded {
  return asJson(value) ?? encodeRich(value, false);
}

/** An instance whose type is not given comes as its plain form. */
export function decode(text: Encoded, revival?: Revival): unknown {
  if (text === NOTHING) return undefined;
  return isJson(text) ? JSON.parse(text) : decodeRich(text, revival);
}

export function isJson(text: Encoded): boolean {
  return !text.startsWith('[') && !text.startsWith('-');
}

/** Whether it holds an instance of one of a workflow's types. */
export function holdsInstance(packed: Packed): boolean {
  if (typeof packed === 'string') return !isJson(packed) && packed.includes('["Instance",');
  return packed !== null && Object.values(packed).some(holdsInstance);
}

/** The same value, in a text that a process of the first release can read if it could have made that value. */
export function asDevalue(text: Encoded): Encoded {
  return isJson(text) ? encodeAsFirstRelease(decode(text)) : text;
}

/** For a process of the first release. What it does not know comes as it would have, such as a `Buffer` as bytes. */
export function forFirstRelease(text: Encoded): Encoded {
  return isJson(text) || mayBeNewToFirstRelease(text) ? encodeAsFirstRelease(decode(text)) : text;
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

export function unpack(packed: Packed, revival?: Revival): unknown {
  if (packed === null) return undefined;
  if (typeof packed === 'string') return decode(packed, revival);
  return Array.isArray(packed) ? packed.map((member) => unpack(member, revival)) : unpackRecord(packed, revival);
}

export function bytesOfPacked(packed: Packed): number {
  if (packed === null) return 0;
  if (typeof packed === 'string') return bytesOf(packed);
  return Object.values(packed).reduce((sum: number, member) => sum + bytesOfPacked(member), 0);
}

export function unpackRecord(packed: Readonly<Record<string, Packed>>, revival?: Revival): Record<string, unknown> {
  return Object.fromEntries(Object.entries(packed).map(([key, value]) => [key, unpack(value, revival)]));
}

function asJson(value: unknown): Encoded | undefined {
  try {
    if (!isPlainData(value)) return undefined;
    const json = JSON.stringify(value);
    const text = isJson(json) ? json : ` ${json}`;
    return fitsIn(MAX_VALUE_BYTES, text) ? text : undefined;
  } catch {
    // A getter has thrown, and the other codec says so.
    return undefined;
  }
}
