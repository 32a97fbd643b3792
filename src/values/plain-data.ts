import { MAX_LEVELS, MAX_VALUE_BYTES } from './limits.js';

/**
 * Whether JSON would give a value back exactly as it is, and the value may be within the limits. It gives up as soon as
 * it is past them, so its cost is bounded whatever the value.
 */
export function isPlainData(value: unknown): boolean {
  return charsLeftAfter(value, MAX_VALUE_BYTES, MAX_LEVELS, new Set()) >= 0;
}

/** Counts no more characters than the JSON will have. Negative if the value is not plain, or too large. */
function charsLeftAfter(value: unknown, chars: number, levels: number, seen: Set<object>): number {
  if (typeof value === 'string') return chars - value.length - 2;
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0) ? chars - 1 : -1;
  if (typeof value === 'boolean' || value === null) return chars - 4;
  // An object that is met twice would come back as two.
  if (typeof value !== 'object' || levels === 0 || seen.size === seen.add(value).size) return -1;

  const prototype: unknown = Object.getPrototypeOf(value);
  let left = chars - 2;
  // JSON would ask a `toJSON` that is not enumerable too.
  if (typeof (value as { toJSON?: unknown }).toJSON === 'function') return -1;
  if (Object.getOwnPropertySymbols(value).length > 0) return -1;
  if (Array.isArray(value)) {
    if (prototype !== Array.prototype || value.length > left) return -1;
    for (let index = 0; index < value.length && left >= 0; index++) {
      left = charsLeftAfter(value[index], left - 1, levels - 1, seen);
    }
    return left >= 0 && Object.keys(value).length === value.length ? left + 1 : -1;
  }
  if (prototype !== Object.prototype) return -1;
  for (const key in value) {
    if (key === '__proto__') return -1;
    left = charsLeftAfter((value as Record<string, unknown>)[key], left - key.length - 3, levels - 1, seen);
    if (left < 0) break;
  }
  return left;
}

/** Whether a value equals some plain data, whatever the order of their keys. */
export function equalsPlainData(value: unknown, plain: unknown): boolean {
  if (typeof plain !== 'object' || plain === null) return Object.is(value, plain);
  if (value === plain) return true;
  if (typeof value !== 'object' || value === null) return false;
  if (Object.getPrototypeOf(value) !== Object.getPrototypeOf(plain)) return false;
  if (Array.isArray(plain)) {
    const items = value as unknown[];
    return items.length === plain.length && plain.every((item, index) => equalsPlainData(items[index], item));
  }
  const [given, fields] = [value, plain] as [Record<string, unknown>, Record<string, unknown>];
  let unmatched = 0;
  for (const key in fields) {
    if (!equalsPlainData(given[key], fields[key])) return false;
    unmatched--;
  }
  return unmatched + Object.keys(given).length === 0;
}

/** The same JSON for plain data that differs only in the order of its keys. Fingerprints of it are stored. */
export function sortedJson(plain: unknown): string {
  if (typeof plain !== 'object' || plain === null) return JSON.stringify(plain);
  if (Array.isArray(plain)) return `[${plain.map(sortedJson).join()}]`;
  const fields = plain as Record<string, unknown>;
  const keys = Object.keys(fields).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${sortedJson(fields[key])}`).join()}}`;
}
