import type { Types } from '../classes.js';
import { encode, type Encoded } from '../encoding.js';

/** Which fields the values that a schema gives have, and where. It may hold itself. */
export interface Outline {
  /** Nothing is known of what an `opaque` schema gives. A `scalar` gives neither plain objects nor arrays. */
  kind: 'object' | 'array' | 'oneOf' | 'allOf' | 'scalar' | 'opaque';
  fields: Field[];
  /** The first items of an array, or the members of a `oneOf` or an `allOf`. */
  parts: Outline[];
  /** Of every other item or field. */
  rest: Outline | undefined;
  /** Whether a field of it has a default, at any depth. It is set by `markDefaults`. */
  hasDefaults: boolean;
}

export interface Field {
  readonly key: string;
  readonly outline: Outline;
  /** Whether every value that the schema gives has it. */
  readonly required: boolean;
  /** All that it can hold, if that is a few constants. They tell the members of a `oneOf` apart. */
  readonly choices?: readonly unknown[];
  /** If it has a default: that, or nothing if it is no constant. */
  readonly constant?: () => Encoded | undefined;
}

/** A schema that makes a new one at each level, through a getter, has no end. */
export const MAX_SCHEMA_PARTS = 10_000;

export function outline(kind: Outline['kind'], known: Partial<Outline> = {}): Outline {
  return { kind, fields: [], parts: [], rest: undefined, hasDefaults: false, ...known };
}

/** Every outline that these hold, and themselves. */
export function outlinesWithin(roots: readonly Outline[]): Outline[] {
  const all = new Set(roots);
  for (const one of all) for (const inner of innerOf(one)) all.add(inner);
  return [...all];
}

export function markDefaults(all: readonly Outline[]): void {
  const innermostFirst = all.toReversed();
  for (let changed = true; changed;) {
    changed = false;
    for (const one of innermostFirst) {
      if (one.hasDefaults) continue;
      one.hasDefaults = one.fields.some(({ constant }) => constant) || innerOf(one).some((inner) => inner.hasDefaults);
      changed ||= one.hasDefaults;
    }
  }
}

function innerOf({ fields, parts, rest }: Outline): Outline[] {
  return [...fields.map((field) => field.outline), ...parts, ...(rest ? [rest] : [])];
}

/** An instant since 2020, as `toISOString()` or `Date.now()` gives it. */
const LIKE_A_CLOCK = /\b20[2-9]\d-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z|\b(1[6-9]|[23]\d)\d{11}\b/;

/**
 * No library says whether a default is a constant or a function. So it is asked for twice, and only once a value lacks
 * it. Two readings of a clock may be equal, so what looks like one counts only if it is the very same object.
 */
export function constantOf(ask: () => unknown, types: Types): () => Encoded | undefined {
  let known: { text: Encoded | undefined } | undefined;
  const find = () => {
    try {
      const [first, second] = [ask(), ask()];
      const text = encode(first, types);
      if (typeof first === 'object' && first === second) return text;
      return text === encode(second, types) && !LIKE_A_CLOCK.test(text) ? text : undefined;
    } catch {
      return undefined;
    }
  };
  return () => (known ??= { text: find() }).text;
}
