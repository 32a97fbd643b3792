// How a repeated start is recognised: by its input as it was given, before any schema has run.

import { isDeepStrictEqual } from 'node:util';
import type { Started } from '../core/facts.js';
import { fingerprintOf } from '../plan/catalog.js';
import type { Types } from '../values/classes.js';
import { decode, encode, isJson, type Encoded } from '../values/encoding.js';
import { equalsPlainData, isPlainData, sortedJson } from '../values/plain-data.js';
import { encodeSorted } from '../values/rich-codec.js';

/** In the place of a fingerprint, for an input that only its schema made fit to store. It matches nothing. */
const UNSTORABLE = '';

/** What a run keeps of the input that it was given: nothing if that is the one that it stores. */
export function fingerprintIfOther(given: unknown, parsed: unknown, input: Encoded, types: Types): string | undefined {
  if (isJson(input) && equalsPlainData(given, parsed)) return undefined;
  if (isPlainData(given)) return fingerprintOf(`json ${sortedJson(given)}`);
  const text = encodeIfFit(given, types);
  if (text === undefined) return UNSTORABLE;
  return text === input ? undefined : fingerprintOf(sorted(text));
}

export function wasGiven({ input, given: fingerprint }: Started, given: unknown, types: Types): boolean {
  const text = encodeIfFit(given, types);
  if (text === undefined) return false;
  if (fingerprint === undefined) return isSameValue(input, text);
  if (isJson(text) && fingerprint === fingerprintOf(`json ${sortedJson(decode(text))}`)) return true;
  // Format 1 made this kind of fingerprint of plain data too.
  return fingerprint === fingerprintOf(sorted(text));
}

/** Whatever the order of their keys. Format 1 stored a `Buffer` as a `Uint8Array`, so those two are alike. */
export function isSameValue(one: Encoded, other: Encoded): boolean {
  return (
    one === other ||
    isDeepStrictEqual(decode(one, 'asStored'), decode(other, 'asStored')) ||
    sorted(one) === sorted(other)
  );
}

const sorted = (text: Encoded) => encodeSorted(decode(text, 'asStored'));

function encodeIfFit(value: unknown, types: Types): Encoded | undefined {
  try {
    return encode(value, types);
  } catch {
    return undefined;
  }
}
