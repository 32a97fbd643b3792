import { MAX_LEVELS } from './limits.js';

const MAX_MEMBERS = 100_000;

/**
 * A copy of the plain objects and arrays in a value, for reading it later as it is now. What else it holds is shared. A
 * value that is huge, or that cannot be read, is given back as it is.
 */
export function snapshotOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const copies = new Map<object, object>();
  let membersLeft = MAX_MEMBERS;

  const copy = (original: object, levels: number): object => {
    const known = copies.get(original);
    if (known) return known;
    const prototype: unknown = Object.getPrototypeOf(original);
    const isList = prototype === Array.prototype && Array.isArray(original);
    if (!isList && prototype !== Object.prototype) return original;
    membersLeft -= isList ? original.length : 1;
    if (membersLeft < 0 || levels > MAX_LEVELS) throw new RangeError('It is too large to copy.');
    if (isList) {
      // One with holes or fields of its own.
      if (Reflect.ownKeys(original).length !== original.length + 1) return original as unknown[];
      const items: unknown[] = original.slice();
      copies.set(original, items);
      for (const [index, item] of items.entries()) if (isObject(item)) items[index] = copy(item, levels + 1);
      return items;
    }
    const fields: Record<string, unknown> = { ...original };
    copies.set(original, fields);
    for (const key in fields) {
      const field = fields[key];
      if (isObject(field)) fields[key] = copy(field, levels + 1);
    }
    return fields;
  };

  try {
    return copy(value, 0);
  } catch {
    return value;
  }
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
