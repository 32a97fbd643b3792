import type { ZodType } from 'zod';
import { messageOf } from '../errors.js';
import { encode, type Encoded } from '../values/encoding.js';
import { encodeGiven, invalidInput } from '../values/given.js';
import { isSyncZod } from './sync-zod.js';

type Verdict = { value: unknown; problem?: undefined } | { problem: string };

const MAX_ISSUES_SHOWN = 5;

/** Runs a schema, which may be asynchronous. A refinement that throws is a problem like any other. */
async function validate(schema: ZodType, value: unknown): Promise<Verdict> {
  try {
    const result = isSyncZod(schema) ? schema.safeParse(value) : await schema.safeParseAsync(value);
    return result.success ? { value: result.data } : { problem: describe(result.error.issues) };
  } catch (error) {
    return { problem: messageOf(error) };
  }
}

function describe(issues: readonly { path: PropertyKey[]; message: string }[]): string {
  const shown = issues
    .slice(0, MAX_ISSUES_SHOWN)
    .map(({ path, message }) => (path.length === 0 ? message : `${path.map(String).join('.')}: ${message}`));
  const more = issues.length - shown.length;
  return shown.join('; ') + (more > 0 ? `; and ${more} more` : '');
}

/** Like `encode`, it throws an error whose message completes "The value …". */
export async function encodeChecked(schema: ZodType, value: unknown): Promise<Encoded> {
  const verdict = await validate(schema, value);
  if (verdict.problem !== undefined) throw new TypeError(`fails its schema: ${verdict.problem}`);
  return encode(verdict.value);
}

/** For a value that a caller gave. `what` is as in "The input of …". */
export async function checkGiven(schema: ZodType | undefined, value: unknown, what: string): Promise<Encoded> {
  if (!schema) return encodeGiven(value, what);
  return encodeChecked(schema, value).catch((error: unknown) => Promise.reject(invalidInput(what, error)));
}
