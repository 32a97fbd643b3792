import { messageOf } from '../errors.js';
import type { Types } from '../values/classes.js';
import { encode, type Encoded } from '../values/encoding.js';
import { encodeGiven, invalidInput, reviveGiven } from '../values/given.js';
import { describeIssues, isZod, verdictOfZod, type StandardSchema, type Verdict } from '../values/standard-schema.js';
import { isSyncZod } from './sync-zod.js';

/**
 * What a schema, which may be asynchronous, makes of a value. It is in an object, since it may have a `then`. Like
 * `encode`, this throws an error whose message completes "The value …", also for a refinement that throws.
 */
export async function parse(schema: StandardSchema, value: unknown): Promise<{ readonly value: unknown }> {
  let verdict: Verdict;
  try {
    if (!isZod(schema)) verdict = await schema['~standard'].validate(value);
    else verdict = verdictOfZod(isSyncZod(schema) ? schema.safeParse(value) : await schema.safeParseAsync(value));
  } catch (error) {
    throw new TypeError(`fails its schema: ${messageOf(error)}`, { cause: error });
  }
  if (verdict.issues) throw new TypeError(`fails its schema: ${describeIssues(verdict.issues)}`);
  return verdict;
}

export async function encodeChecked(schema: StandardSchema, value: unknown, types?: Types): Promise<Encoded> {
  return encode((await parse(schema, value)).value, types);
}

/** For a value that a caller gave. `what` is as in "The input of …". */
export async function checkGiven(
  schema: StandardSchema | undefined,
  given: unknown,
  what: string,
  types: Types,
): Promise<Encoded> {
  const value = reviveGiven(given, what, types);
  if (!schema) return encodeGiven(value, what, types);
  return encodeChecked(schema, value, types).catch((error: unknown) => Promise.reject(invalidInput(what, error)));
}
