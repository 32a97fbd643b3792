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
  if (typeof error !== 'object' || error === null || !(BRAND in error)) return false;
  return name === undefined || ('name' in error && error.name === name);
}

/** True for an error of ours, from any copy of the package. Its message is enough: it needs no stack trace. */
export function isExpected(error: unknown): error is Error & { name: ErrorName } {
  return error instanceof Error && errorNames.some((name) => name === error.name);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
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
