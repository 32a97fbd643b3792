// The codec for all that JSON lacks: devalue, with what it would change in silence either kept or refused.

import { defaultStringifyOperations, DevalueError, parse, stringify } from 'devalue';
import { isInstance, messageOf } from '../errors.js';
import { NO_TYPES, StoredInstance, type Revival, type Types } from './classes.js';
import { Inspection, isField, kindOf, TOO_DEEP, unfit } from './inspection.js';
import { fitsIn, MAX_VALUE_BYTES, tooLarge } from './limits.js';

/** What devalue would refuse, or give back as something else. These names are stored, and the first release knows none. */
const REDUCERS = {
  Instance: (value: unknown) => value instanceof StoredInstance && [value.type, value.plain],
  Buffer: (value: unknown) => Buffer.isBuffer(value) && [value.toString('base64')],
  // Flat, since each list in it costs a frame of the stack at every level of nesting.
  ArrayWithFields: (value: unknown) => hasFields(value) && [value.length, ...Object.entries(value).flat()],
};

const REVIVERS = {
  Instance: ([, plain]: [string, unknown]) => plain,
  Buffer: ([base64]: [string]) => Buffer.from(base64, 'base64'),
  ArrayWithFields(flat: unknown[]) {
    if (!(flat.length - 1 in flat)) throw new TypeError('it has a cycle through an array with fields of its own.');
    // As devalue does for a sparse array: to set the length of an empty one may allocate all of it.
    const array = Object.assign([], { [2 ** 32 - 2]: undefined }, { length: flat[0] });
    for (let at = 1; at < flat.length; at += 2) Reflect.set(array, String(flat[at]), flat[at + 1]);
    return array;
  },
};

/** Throws an error whose message completes "The value …". With `limited`, its cost is bounded whatever the value. */
export function encodeRich(value: unknown, limited: boolean, types: Types = NO_TYPES): string {
  const inspection = new Inspection(limited, types);
  let text: string | undefined;
  try {
    if (inspection.visit(value)) {
      const { instances, hasViews, hasBuffers, hasArraysWithFields } = inspection;
      // Each only where it is needed, because either slows every member of the value.
      const options = hasViews ? { operations: { viewInfo: visibleBytes } } : undefined;
      const reducers =
        instances.size > 0 || hasBuffers || hasArraysWithFields
          ? { ...REDUCERS, Instance: (member: unknown) => REDUCERS.Instance(instances.get(member)) }
          : undefined;
      text = stringify(value, reducers, options);
      // These can be written and yet not be read, which must show while the value can still be refused.
      if (hasArraysWithFields || instances.size > 0) decodeRich(text, types);
    }
  } catch (error) {
    throw new TypeError(`cannot be stored: ${whyNot(error)}`, { cause: error });
  }
  if (text === undefined || (limited && !fitsIn(MAX_VALUE_BYTES, text))) throw tooLarge();
  return text;
}

/** It calls the `decode` of types, and throws if that does. */
export function decodeRich(text: string, revival: Revival = NO_TYPES): unknown {
  if (revival !== 'asStored' && revival.size === 0) return parse(text, REVIVERS);
  return parse(text, { ...REVIVERS, Instance: ([name, plain]: [string, unknown]) => revive(name, plain, revival) });
}

function revive(name: string, plain: unknown, revival: Revival): unknown {
  if (revival === 'asStored') return new StoredInstance(name, plain);
  const type = revival.get(name);
  if (!type) return plain;
  let instance: unknown;
  try {
    instance = type.decode(plain);
  } catch (error) {
    throw new TypeError(`"decode" of the type "${name}" threw: ${messageOf(error)}`, { cause: error });
  }
  if (Object.prototype.isPrototypeOf.call(type.class.prototype, instance as object)) return instance;
  throw new TypeError(`"decode" of the type "${name}" must return an instance of its class, and at once.`);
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
  // Without that of a `Buffer`, which the first release took for its bytes.
  const { Instance, ArrayWithFields } = REDUCERS;
  return stringify(value, { Instance, ArrayWithFields }, { operations: { shapeOf, viewInfo: visibleBytes } });
}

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
  if (isInstance(error, RangeError) && messageOf(error).includes('call stack')) return TOO_DEEP;
  return isInstance(error, DevalueError) ? unfit(error.path, kindOf(error.value)) : messageOf(error);
}
