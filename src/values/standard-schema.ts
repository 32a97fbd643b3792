import { messageOf } from '../errors.js';

/** A schema of any library that follows Standard Schema (standardschema.dev), as zod, valibot and arktype do. */
export interface StandardSchema<Input = unknown, Output = unknown> {
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (value: unknown) => Verdict<Output> | Promise<Verdict<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export type Verdict<Output = unknown> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

export interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** What a schema takes. */
export type Takes<Schema extends StandardSchema> = NonNullable<Schema['~standard']['types']>['input'];
/** What it makes of that. */
export type Gives<Schema extends StandardSchema> = NonNullable<Schema['~standard']['types']>['output'];

type ZodResult = { success: true; data: unknown } | { success: false; error: { issues: readonly Issue[] } };

/** What zod 3 and 4 share. Their `validate` tries a synchronous parse first, and so may run a refinement twice. */
export interface ZodMethods {
  safeParse(value: unknown): ZodResult;
  safeParseAsync(value: unknown): Promise<ZodResult>;
}

export function isZod(schema: object): schema is ZodMethods {
  return 'safeParseAsync' in schema;
}

export function verdictOfZod(result: ZodResult): Verdict {
  return result.success ? { value: result.data } : { issues: result.error.issues };
}

const MAX_ISSUES_SHOWN = 5;

export function describeIssues(issues: readonly Issue[]): string {
  // Copied first, since a library may give a subclass of Array.
  const shown = [...issues].slice(0, MAX_ISSUES_SHOWN).map(({ path = [], message }) => {
    const keys = Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
    return keys.length === 0 ? message : `${keys.join('.')}: ${message}`;
  });
  const more = issues.length - shown.length;
  return shown.join('; ') + (more > 0 ? `; and ${more} more` : '');
}

/** What a schema makes of a value, if it answers at once. The message of an error completes "The value …". */
export function parseNow(schema: StandardSchema, value: unknown): unknown {
  let verdict: Verdict | Promise<Verdict>;
  try {
    verdict = isZod(schema) ? verdictOfZod(schema.safeParse(value)) : schema['~standard'].validate(value);
  } catch (error) {
    throw new TypeError(`fails its schema: ${messageOf(error)}`, { cause: error });
  }
  if ('then' in verdict) {
    // Nobody awaits it, and a rejection that nobody hears would end the process.
    verdict.catch(() => undefined);
    throw new TypeError('has a schema that is asynchronous, and it must answer at once.');
  }
  if (verdict.issues) throw new TypeError(`fails its schema: ${describeIssues(verdict.issues)}`);
  return verdict.value;
}

/** On a part of a description: a transform follows it, so it does not tell what the schema gives. */
export const TRANSFORMED = 'x-transformed';

interface ValibotPart {
  kind: string;
  type: string;
  pipe?: ValibotPart[];
  wrapped?: ValibotPart;
}

const transforms = ({ kind, type, pipe, wrapped }: ValibotPart): boolean =>
  (kind === 'transformation' && !['brand', 'flavor', 'readonly'].includes(type)) ||
  [...(pipe?.slice(1) ?? []), ...(wrapped ? [wrapped] : [])].some(transforms);

const markedIfItTransforms = (part: ValibotPart, described: object) =>
  transforms(part) ? { ...described, [TRANSFORMED]: true } : undefined;

/** By vendor. Without these, one `Date` in a schema would leave all of it undescribed. */
const LIBRARY_OPTIONS: Readonly<Record<string, Partial<Record<'input' | 'output', object>>>> = {
  arktype: {
    input: { fallback: ({ base }: { base: object }) => base },
    output: { fallback: ({ base }: { base: object }) => base },
  },
  valibot: {
    input: { errorMode: 'ignore' },
    output: {
      errorMode: 'ignore',
      overrideAction: (at: { valibotAction: ValibotPart; jsonSchema: object }) =>
        markedIfItTransforms(at.valibotAction, at.jsonSchema),
      overrideSchema: (at: { valibotSchema: ValibotPart; jsonSchema: object }) =>
        markedIfItTransforms(at.valibotSchema, at.jsonSchema),
    },
  },
};

type Describe = (options: { target: string; libraryOptions: object | undefined }) => Record<string, unknown>;

/** What a schema takes or gives, as JSON Schema, if it follows Standard JSON Schema and can say. */
export function describeSchema(schema: StandardSchema, side: 'input' | 'output'): Record<string, unknown> | undefined {
  try {
    const standard: { vendor: string; jsonSchema?: Record<typeof side, Describe> } = schema['~standard'];
    const libraryOptions = LIBRARY_OPTIONS[standard.vendor]?.[side];
    return standard.jsonSchema?.[side]({ target: 'draft-2020-12', libraryOptions });
  } catch {
    return undefined;
  }
}
