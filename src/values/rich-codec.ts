// The codec for all that JSON lacks: devalue, with what it would change in silence either kept or refused.

import { defaultStringifyOperations, DevalueError, parse, stringify } from 'devalue';
import { isInstance, messageOf } from '../errors.js';
import { fitsIn, MAX_LEVELS, MAX_VALUE_BYTES, tooLarge } from './limits.js';

const TOO_DEEP = `it is nested too deeply. The limit is ${MAX_LEVELS} levels.`;
const HINT = 'Use plain objects, arrays, primitives, Date, Map, Set, Buffer or Uint8Array.';

/** What devalue would give back as something else. These names are stored, and the first release knows none of them. */
const REDUCERS = {
  Buffer: (value: unknown) => Buffer.isBuffer(value) && [value.toString('base64')],
  ArrayWithFields: (value: unknown) => hasFields(value) && [value.length, Object.entries(value)],
};

const REVIVERS = {
  Buffer: ([base64]: [string]) => Buffer.from(base64, 'base64'),
  ArrayWithFields: ([length, entries]: [number, [string, unknown][]]) =>
    Object.assign(Object.assign([], { length }), Object.fromEntries(entries)),
};

/** Throws an error whose message completes "The value …". With `limited`, its cost is bounded whatever the value. */
export function encodeRich(value: unknown, limited: boolean): string {
  const inspection = new Inspection(limited);
  let text: string | undefined;
  try {
    if (inspection.visit(value)) {
      // Each only where it is needed, because either slows every member of the value.
      const options = inspection.hasViews ? { operations: { viewInfo: visibleBytes } } : undefined;
      text = stringify(value, inspection.needsReducers ? REDUCERS : undefined, options);
      // A cycle through a reduced value can be written, but not read.
      if (inspection.hasArraysWithFields) decodeRich(text);
    }
  } catch (error) {
    throw new TypeError(`cannot be stored: ${whyNot(error)}`, { cause: error });
  }
  if (text === undefined || (limited && !fitsIn(MAX_VALUE_BYTES, text))) throw tooLarge();
  return text;
}

export function decodeRich(text: string): unknown {
  return parse(text, REVIVERS);
}

/** As the first release wrote it, which reads a `Buffer` back as a `Uint8Array`. */
export function encodeAsFirstRelease(value: unknown): string {
  return stringify(value, undefined, { operations: { viewInfo: visibleBytes } });
}

export function mayBeNewToFirstRelease(text: string): boolean {
  return Object.keys(REDUCERS).some((name) => text.includes(`["${name}",`));
}

/** The same text for values that differ only in the order of their keys. Fingerprints of it are stored. */
export function encodeSorted(value: unknown): string {
  const shapeOf: typeof defaultStringifyOperations.shapeOf = (object) => {
    const shape = defaultStringifyOperations.shapeOf(object);
    return 'keys' in shape ? { ...shape, keys: [...shape.keys].sort() } : shape;
  };
  return stringify(value, undefined, { operations: { shapeOf, viewInfo: visibleBytes } });
}

/** A walk over a value before it is encoded, in the order in which it will be. It throws for one that would be changed. */
class Inspection {
  hasViews = false;
  hasArraysWithFields = false;
  #hasBuffers = false;
  /** devalue writes each object and each text once. */
  readonly #seen = new Set<unknown>();
  readonly #path: (string | number)[] = [];
  /** It counts no more characters than the text will have, and at least a tenth of them. */
  #charsLeft: number;

  constructor(private readonly limited: boolean) {
    this.#charsLeft = limited ? MAX_VALUE_BYTES : Infinity;
  }

  get needsReducers(): boolean {
    return this.#hasBuffers || this.hasArraysWithFields;
  }

  /** Returns false as soon as the value is sure to be too large. */
  visit(value: unknown): boolean {
    if (typeof value === 'string')
      return value.length <= this.#charsLeft ? this.#visitText(value) : this.#seen.has(value);
    if (typeof value === 'bigint') return this.#spend(value.toString(16).length * Number(this.#isNew(value)));
    if (typeof value !== 'object' || value === null || !this.#isNew(value)) return true;
    if (Buffer.isBuffer(value)) {
      this.#hasBuffers = true;
      this.#checkClass(value, Object.getPrototypeOf(value) === Buffer.prototype);
      return this.#spend(value.byteLength);
    }
    const tag = Object.prototype.toString.call(value).slice(8, -1);
    if (tag === 'Object') return this.#visitFields(value, Object.keys(value));
    // devalue refuses any other kind that it does not know, and names it.
    if (!BUILT_IN.test(tag)) return true;
    this.#checkClass(value, isExactly(tag, value));
    if (ArrayBuffer.isView(value)) this.hasViews = true;
    if ('byteLength' in value) return this.#spend(Number(value.byteLength));
    if (Array.isArray(value)) return this.#visitArray(value);
    if (tag !== 'String' && Object.keys(value).length > 0) throw this.#unfit(`a ${tag} with fields of its own`);
    if (tag !== 'Map' && tag !== 'Set') return this.#spend(tag === 'Date' ? 0 : (value as URL).toString().length);
    for (const member of value as Iterable<unknown>) {
      const members = tag === 'Map' ? (member as unknown[]) : [member];
      if (!members.every((one) => this.#visitMember('…', one))) return false;
    }
    return true;
  }

  #visitText(text: string): boolean {
    return !this.#isNew(text) || this.#spend(text.length);
  }

  #visitArray(array: unknown[]): boolean {
    let index = 0;
    for (; index in array; index++) if (!this.#visitMember(index, array[index])) return false;
    // Past its first hole it may be sparse, and of any length.
    const rest = Object.keys(array).slice(index);
    this.hasArraysWithFields ||= rest.some(isField);
    return rest.every((key) => this.#visitMember(isField(key) ? key : Number(key), Reflect.get(array, key)));
  }

  #visitFields(object: object, keys: string[]): boolean {
    // An instance of a class is refused by devalue, with its name, and may lead to the whole heap.
    if (defaultStringifyOperations.shapeOf(object).kind === 'not-plain') return true;
    return keys.every((key) => this.#spend(key.length) && this.#visitMember(key, Reflect.get(object, key)));
  }

  #visitMember(step: string | number, member: unknown): boolean {
    if (this.#path.push(step) > MAX_LEVELS && this.limited) throw new RangeError(TOO_DEEP);
    const fits = this.#spend(2) && this.visit(member);
    this.#path.pop();
    return fits;
  }

  #isNew(value: unknown): boolean {
    return this.#seen.size < this.#seen.add(value).size;
  }

  #spend(chars: number): boolean {
    return (this.#charsLeft -= chars) >= 0;
  }

  #checkClass(value: object, isBuiltIn: boolean): void {
    if (!isBuiltIn) throw this.#unfit(kindOf(value));
  }

  #unfit(kind: string): TypeError {
    const path = this.#path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${step}`)).join('');
    return new TypeError(unfit(path, kind));
  }
}

const BUILT_IN =
  /^(\w*Array|ArrayBuffer|DataView|Map|Set|Date|RegExp|URL|URLSearchParams|Number|String|Boolean|BigInt)$/;

/** By name, since a test runner may have a realm of its own. Fake timers put a subclass in the place of `Date`. */
function isExactly(tag: string, value: object): boolean {
  const { constructor } = Object.getPrototypeOf(value) as { constructor?: { name: string } };
  return constructor?.name === tag || (tag === 'Date' && (constructor === Date || value.constructor.name === tag));
}

const isField = (key: string) => !/^(0|[1-9]\d{0,9})$/.test(key) || Number(key) >= 2 ** 32 - 1;

function hasFields(value: unknown): value is unknown[] {
  // Indexes come first.
  return Array.isArray(value) && isField(Object.keys(value).at(-1) ?? '0');
}

/** devalue would store the whole buffer behind a view, which may be huge, or hold bytes that are not the value's. */
function visibleBytes(view: ArrayBufferView & { length?: number }) {
  const { byteLength, length } = view;
  const { buffer } = new Uint8Array(view.buffer, view.byteOffset, byteLength).slice();
  return { buffer, byteOffset: 0, byteLength, length, bufferByteLength: byteLength };
}

function whyNot(error: unknown): string {
  if (isInstance(error, RangeError)) return TOO_DEEP;
  return isInstance(error, DevalueError) ? unfit(error.path, kindOf(error.value)) : messageOf(error);
}

function unfit(path: string, kind: string): string {
  return `${path === '' ? 'it' : path.replace(/^\./, '')} is ${kind}. ${HINT}`;
}

function kindOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return `a ${typeof value}`;
  if (value instanceof Promise) return 'a promise, so an "await" may be missing';
  const { name } = (value.constructor as { name?: string } | undefined) ?? {};
  return name && name !== 'Object'
    ? `an instance of ${name}`
    : 'an object with a "then" method, or with a symbol or "__proto__" as a key';
}
