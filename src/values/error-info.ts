import { fieldOf, isInstance, messageOf, ownMessageOf, tryReading } from '../errors.js';

/** The names that the engine itself gives to what went wrong in a run. */
type FailureName =
  | 'Refusal'
  | 'CancelledError'
  | 'DeadlineError'
  | 'DeadlockError'
  | 'IsolationError'
  | 'ChildAbortedError'
  | 'GraphFailedError'
  | 'WindowClosedError'
  | 'RequiresError'
  | 'EnsuresError'
  | 'InvalidOutputError'
  | 'TooLargeError'
  | 'TimeoutError'
  | 'AbortError'
  | 'TaskLostError'
  | 'RaceLostError'
  | 'NotNeededError'
  | 'UndoneError'
  | 'LoopLimitError'
  | 'TokenClashError'
  | 'StuckError';

/**
 * An error as plain data. Its fields, such as `code`, are kept if they hold text, a number or a boolean. The members of
 * an `AggregateError` are in `errors`, as a list of these.
 */
export interface ErrorInfo {
  /** One of the engine's, or that of the error that was thrown. */
  name: FailureName | (string & {});
  message: string;
  /** The step that went wrong, where there is one. */
  step?: string;
  stack?: string;
  cause?: ErrorInfo;
  [field: string]: unknown;
}

const MAX_TEXT_CHARS = 8192;
/** For an error with all its causes and members. Past it, each further one keeps only a short name and message. */
const MAX_TOTAL_CHARS = 64 * 1024;
const SHORT_TEXT_CHARS = 256;
const MAX_ERRORS = 32;
const MAX_DEPTH = 8;
const MAX_MEMBERS = 10;
const MAX_FIELDS = 32;
/** A proxy can make up prototypes for ever. */
const MAX_PROTOTYPES = 8;

const RESERVED = new Set(['name', 'message', 'step', 'stack', 'cause', '__proto__']);
/** Asked of whatever is thrown, such as a `Response`, wherever it keeps them. */
const USUAL_FIELDS = ['code', 'status', 'statusCode'];
/** A getter can reach into the request that the error holds, so one with such a name is not called. */
const MAY_HOLD_CREDENTIALS =
  /auth|token|secret|passw|credential|cookie|session|signature|header|curl|(key|ur[il]|href|dsn|request|config|options|body)$/i;

/** Never throws. Nested objects are left out: an HTTP client's error holds its whole request, credentials included. */
export function errorInfo(thrown: unknown): ErrorInfo {
  return new ErrorReader().read(thrown, []);
}

/** The errors that this one gathers. `errors` may also be a plain field, such as a count. */
export function gatheredErrors({ errors }: ErrorInfo): ErrorInfo[] {
  return Array.isArray(errors) ? errors.filter(isErrorInfo) : [];
}

export function isErrorInfo(value: unknown): value is ErrorInfo {
  return typeof fieldOf(value, 'name') === 'string' && typeof fieldOf(value, 'message') === 'string';
}

/** For any text that is stored in an error. */
export function clip(text: string, maxChars = MAX_TEXT_CHARS): string {
  return text.length > maxChars ? `${text.slice(0, maxChars)}…` : text;
}

/** Reads one thrown value, within one budget for all that it holds. */
class ErrorReader {
  #charsLeft = MAX_TOTAL_CHARS;
  #errorsLeft = MAX_ERRORS;

  /** `holders` are the errors that led to this one. */
  read(thrown: unknown, holders: readonly unknown[]): ErrorInfo {
    const info = this.#headline(thrown);
    if (typeof thrown !== 'object' || thrown === null) return info;
    this.#copyFields(thrown, fieldNamesOf(thrown), info);
    const stack = fieldOf(thrown, 'stack');
    if (typeof stack === 'string' && this.#charsLeft > 0) info.stack = this.#spend(stack);

    const path = [...holders, thrown];
    const mayFollow = (next: unknown) => holders.length < MAX_DEPTH && this.#errorsLeft > 0 && !path.includes(next);
    const cause = fieldOf(thrown, 'cause');
    if (cause !== undefined && mayFollow(cause)) info.cause = this.read(cause, path);

    const { first, count } = membersOf(thrown);
    const errors = first.flatMap((member) => (mayFollow(member) ? this.#member(member, path) : []));
    if (errors.length > 0) info.errors = errors;
    if (count > errors.length) info.moreErrors = count - errors.length;
    return info;
  }

  /** Libraries also list plain records in `errors`, which may repeat what was sent. Only their gist is kept. */
  #member(member: unknown, holders: readonly unknown[]): ErrorInfo {
    if (isError(member)) return this.read(member, holders);
    const info = this.#headline(member);
    this.#copyFields(member, USUAL_FIELDS, info);
    return info;
  }

  #headline(thrown: unknown): ErrorInfo {
    this.#errorsLeft--;
    const name = typeof thrown === 'object' ? fieldOf(thrown, 'name') : undefined;
    return {
      name: typeof name === 'string' ? clip(name, SHORT_TEXT_CHARS) : 'Error',
      // Node's own AggregateError, for a host that refuses at each of its addresses, has an empty message.
      message: this.#spend(ownMessageOf(thrown) || messageOf(thrown)),
    };
  }

  #copyFields(from: unknown, names: readonly string[], info: ErrorInfo): void {
    for (const name of names) {
      if (this.#charsLeft <= 0) return;
      const value = fieldOf(from, name);
      if (typeof value === 'string') info[name] = this.#spend(value);
      else if (typeof value === 'boolean' || Number.isFinite(value)) info[name] = value;
      else continue;
      this.#charsLeft -= name.length;
    }
  }

  #spend(text: string): string {
    const kept = clip(text, Math.min(MAX_TEXT_CHARS, Math.max(this.#charsLeft, SHORT_TEXT_CHARS)));
    this.#charsLeft -= kept.length;
    return kept;
  }
}

/** By its stack too, for one from another realm, such as a test runner's. */
function isError(value: unknown): boolean {
  return isInstance(value, Error) || typeof fieldOf(value, 'stack') === 'string';
}

function fieldNamesOf(thrown: object): string[] {
  const own = tryReading(() => (Array.isArray(thrown) || ArrayBuffer.isView(thrown) ? [] : Object.keys(thrown)), []);
  // Only an error's: those of a URL or a request would give its credentials away.
  const getters = isError(thrown) ? tryReading(() => gettersOf(thrown), []) : [];
  const names = [...own.slice(0, MAX_FIELDS), ...getters.filter((name) => !MAY_HOLD_CREDENTIALS.test(name))];
  const fit = names.filter((name) => !RESERVED.has(name) && name.length <= SHORT_TEXT_CHARS).slice(0, MAX_FIELDS);
  return [...new Set([...fit, ...USUAL_FIELDS])];
}

/** A class keeps them on its prototype, as `DOMException` does. */
function gettersOf(error: object): string[] {
  const names: string[] = [];
  let holder: object | null = error;
  for (let level = 0; holder && level <= MAX_PROTOTYPES; level++, holder = Reflect.getPrototypeOf(holder)) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (descriptor.get !== undefined) names.push(name);
    }
  }
  return names;
}

function membersOf(thrown: object): { first: unknown[]; count: number } {
  const none = { first: [], count: 0 };
  return tryReading(() => {
    // What `using` throws when both the block and a disposal have failed.
    const isSuppressed = fieldOf(thrown, 'name') === 'SuppressedError';
    const pair = isSuppressed ? [fieldOf(thrown, 'error'), fieldOf(thrown, 'suppressed')] : undefined;
    const list: unknown = Array.isArray(thrown) ? thrown : (pair ?? fieldOf(thrown, 'errors'));
    const count = fieldOf(list, 'length');
    if (!Array.isArray(list) || typeof count !== 'number' || !Number.isSafeInteger(count)) return none;
    return { first: Array.from({ length: Math.min(count, MAX_MEMBERS) }, (_, at) => fieldOf(list, at)), count };
  }, none);
}
