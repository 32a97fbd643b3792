/** A value in a form that JSON can hold. Nothing is dropped: the types that JSON lacks are given a plain form. */
export function plain(value: unknown, ancestors = new Set<object>()): unknown {
  // Leaving the key out would hide a kept step that returned nothing.
  if (value === undefined) return null;
  // Most readers of JSON round a long number, so the digits go in a string.
  if (typeof value === 'bigint') return value.toString();
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date || value instanceof URL) return value.toJSON();
  if (value instanceof RegExp) return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (ancestors.has(value)) return '[circular]';

  ancestors.add(value);
  const copy = isIterable(value)
    ? Array.from(value, (item) => plain(item, ancestors))
    : Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item, ancestors)]));
  ancestors.delete(value);
  return copy;
}

function isIterable(value: object): value is Iterable<unknown> {
  return Symbol.iterator in value;
}
