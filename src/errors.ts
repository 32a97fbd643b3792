/** The errors that a caller can cause or meet. They are told apart by `name`, which survives a trip through Redis. */
export const errorNames = [
  'InvalidPlanError',
  'UnsafePlanError',
  'InvalidInputError',
  'InvalidOptionError',
  'UnknownWorkflowError',
  'RunNotFoundError',
  'RunConflictError',
  'RunStateError',
  'OverloadedError',
  'TooLargeError',
  'UnavailableError',
  'ClosedError',
  'LogLockedError',
  'LogDamagedError',
  'LogFormatError',
  'LogAccessError',
] as const;

export type ErrorName = (typeof errorNames)[number];

// A brand rather than `instanceof`, because a module can load a second copy of the package. `LogError` has it too.
const BRAND = Symbol.for('amends.error');

export class AmendsError extends Error {
  override readonly name: ErrorName;

  constructor(name: ErrorName, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = name;
  }
}

/** Thrown by `defineWorkflow` for a plan that could end half done, or that does not hold together. */
export class UnsafePlanError extends Error {
  override readonly name = 'UnsafePlanError';
}

for (const { prototype } of [AmendsError, UnsafePlanError]) Object.defineProperty(prototype, BRAND, { value: true });

/** Whether amends threw this and, if `name` is given, whether it is that error. */
export function isAmendsError<Name extends ErrorName = ErrorName>(
  error: unknown,
  name?: Name,
): error is Error & { name: Name } {
  // A misspelt name would otherwise quietly match nothing.
  if (name !== undefined && !errorNames.includes(name)) {
    throw new AmendsError('InvalidOptionError', `amends has no error "${name}". It has ${errorNames.join(', ')}.`);
  }
  return fieldOf(error, BRAND) === true && (name === undefined || fieldOf(error, 'name') === name);
}

/** True for an error of ours, from any copy of the package. Its message is enough: it needs no stack trace. */
export function isExpected(error: unknown): error is Error & { name: ErrorName } {
  return isInstance(error, Error) && errorNames.some((name) => name === fieldOf(error, 'name'));
}

// Anything can be thrown, and any look at it can run the user's code or throw in turn: a getter, a proxy's trap, even
// `instanceof`. So a thrown value is read only through the functions below, none of which throws.

/** A property of any value, or `otherwise` if it cannot be read. */
export function fieldOf(value: unknown, key: PropertyKey, otherwise?: unknown): unknown {
  try {
    const field = (value as Record<PropertyKey, unknown> | null | undefined)?.[key];
    // A getter may have made it just now, and a rejection that nobody hears would end the process.
    if (isInstance(field, Promise)) field.catch(() => undefined);
    return field;
  } catch {
    return otherwise;
  }
}

export function isInstance<Instance>(
  value: unknown,
  type: abstract new (...parts: never[]) => Instance,
): value is Instance {
  try {
    return value instanceof type;
  } catch {
    return false;
  }
}

/** What a look at a user's value gives, or `otherwise` if it throws. */
export function tryReading<Result>(read: () => Result, otherwise: Result): Result {
  try {
    return read();
  } catch {
    return otherwise;
  }
}

const UNREADABLE = 'The thrown value could not be read.';
const MAX_MEMBERS_QUOTED = 3;

/** The value's own words. */
export function ownMessageOf(thrown: unknown): string {
  if (typeof thrown !== 'object' || thrown === null) return tryReading(() => String(thrown), UNREADABLE);
  const message = fieldOf(thrown, 'message', UNREADABLE);
  return typeof message === 'string' ? message : 'An object with no message was thrown.';
}

/** The same, and for an `AggregateError`, whose own say little or nothing, those of its first members. */
export function messageOf(error: unknown): string {
  const message = ownMessageOf(error);
  if (fieldOf(error, 'name') !== 'AggregateError') return message;
  return tryReading(() => {
    const members = fieldOf(error, 'errors') as unknown[];
    const quoted = members.slice(0, MAX_MEMBERS_QUOTED).map(ownMessageOf);
    if (members.length > quoted.length) quoted.push(`and ${members.length - quoted.length} more`);
    return message === '' || quoted.length === 0 ? message + quoted.join('; ') : `${message} (${quoted.join('; ')})`;
  }, message);
}

/** Ends a `switch` that must have a case for every member of a union. It does not compile while one is missing. */
export function assertNever(value: never): never {
  throw new Error(`Broken invariant: nothing handles ${JSON.stringify(value)}.`);
}

/** Asserts that a lookup which cannot miss did not. */
export function present<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`Broken invariant: ${what} is missing.`);
  return value;
}
