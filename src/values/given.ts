import { AmendsError, messageOf } from '../errors.js';
import type { Types } from './classes.js';
import { encode, type Encoded } from './encoding.js';

/** Turns what `encode` or a schema threw into an error for the caller. `what` is as in "The input of …". */
export function invalidInput(what: string, problem: unknown): AmendsError {
  return new AmendsError('InvalidInputError', `${what} ${messageOf(problem)}`);
}

export function encodeGiven(value: unknown, what: string, types?: Types): Encoded {
  try {
    return encode(value, types);
  } catch (error) {
    throw invalidInput(what, error);
  }
}
