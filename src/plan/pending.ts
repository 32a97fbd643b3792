import { AmendsError } from '../errors.js';
import { parseDuration, type Duration } from '../time/duration.js';
import { checkOptions, describeValue } from './node.js';

declare const later: unique symbol;

/** What a handler returns when its outcome will come from outside. */
export interface Pending<Output = unknown> {
  /** Carries the type only. */
  readonly [later]: Output;
}

/** What a `Pending` is inside. */
export interface AwaitedOutcome {
  readonly token: string;
  /** In milliseconds. */
  readonly timeout: number;
}

const MAX_TOKEN_CHARS = 200;

// A registered symbol, because a module can load a second copy of the package.
const AWAITED = Symbol.for('amends.pending');

/** A class, so that one which is put inside an output is refused, and not stored as an empty object. */
class PendingOutcome {
  readonly [AWAITED]: AwaitedOutcome;

  constructor(awaited: AwaitedOutcome) {
    this[AWAITED] = awaited;
  }
}

/**
 * Return it from a handler that has made its call, and whose outcome will come from outside, as by a webhook. Give that
 * to `engine.complete(token, …)`. After `timeout`, 24 hours by default, the attempt counts as unknown.
 */
export function pending(token: string, options: { timeout?: Duration } = {}): Pending {
  checkToken(token, 'The token of pending()');
  checkOptions(options, ['timeout'], 'pending()', 'InvalidOptionError');
  const timeout = parseDuration(options.timeout ?? '24h', 'the timeout of pending()');
  if (timeout === 0) throw new AmendsError('InvalidOptionError', 'The timeout of pending() must be longer than 0.');
  return new PendingOutcome({ token, timeout }) as unknown as Pending;
}

export function awaitedBy(returned: unknown): AwaitedOutcome | undefined {
  if (typeof returned !== 'object' || returned === null || !Object.hasOwn(returned, AWAITED)) return undefined;
  return (returned as PendingOutcome)[AWAITED];
}

export function isToken(token: unknown): token is string {
  return typeof token === 'string' && token.length > 0 && token.length <= MAX_TOKEN_CHARS;
}

export function checkToken(token: unknown, what: string): asserts token is string {
  if (isToken(token)) return;
  const given = typeof token === 'string' && token !== '' ? 'longer' : describeValue(token);
  throw new AmendsError('InvalidOptionError', `${what} must be text of 1 to 200 characters, but it is ${given}.`);
}
