// Values that a caller gives: an input, a signal's payload, or the output of a step that is resolved.

import { AmendsError, messageOf } from '../errors.js';
import type { Revival, Types } from './classes.js';
import { decode, encode, holdsInstance, type Encoded } from './encoding.js';

/**
 * A given value on its way to its schema, through parts that know no workflow. Its instances are those of these types, or
 * are still as they were stored.
 */
export class WithInstances {
  constructor(
    readonly value: unknown,
    readonly revival: Revival,
  ) {}
}

/** A given value as another process sent it. It is decoded only if it is needed, and afresh for each reader. */
export class StillEncoded {
  constructor(readonly text: Encoded) {}
}

/** Turns what `encode` or a schema threw into an error for the caller. `what` is as in "The input of …". */
export function invalidInput(what: string, problem: unknown): AmendsError {
  return new AmendsError('InvalidInputError', `${what} ${messageOf(problem)}`);
}

export function encodeGiven(given: unknown, what: string, types?: Types): Encoded {
  if (given instanceof StillEncoded) return given.text;
  try {
    if (!(given instanceof WithInstances)) return encode(given, types);
    return encode(given.value, given.revival === 'asStored' ? undefined : given.revival);
  } catch (error) {
    throw invalidInput(what, error);
  }
}

/** For one that has come from another process. */
export function decodeGiven(text: Encoded): unknown {
  return holdsInstance(text) ? new WithInstances(decode(text, 'asStored'), 'asStored') : decode(text);
}

/** The value itself, as the code of a workflow with these types is to see it. */
export function reviveGiven(given: unknown, what: string, types: Types): unknown {
  if (given instanceof WithInstances && given.revival !== 'asStored') return given.value;
  if (!(given instanceof WithInstances || given instanceof StillEncoded)) return given;
  const text = encodeGiven(given, what);
  try {
    return decode(text, types);
  } catch (error) {
    throw invalidInput(`${what} cannot be read:`, error);
  }
}
