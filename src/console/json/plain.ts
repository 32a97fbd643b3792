// Values as JSON. Nothing is dropped: the types that JSON lacks are given a plain form. JSON has no references, so what a
// value shares is written out each time, and a small value can have a text of any length. So every writer has a limit.

import { AmendsError } from '../../errors.js';
import { mapFields } from '../../rpc/frame.js';
import { decode, isJson, type Packed } from '../../values/encoding.js';
import { bytesOf } from '../../values/limits.js';

const MIB = 1024 * 1024;
const CHUNK_CHARS = 16 * 1024;

/** Stands for a value that is still in its stored form. It is decoded when its turn comes, and only if it is not JSON. */
export class StillStored {
  constructor(readonly packed: Packed) {}
}

/** As UTF-8. It throws `TooLargeError` as soon as it is past the limit. `what` is as in "The answer". */
export function plainJson(value: unknown, maxBytes: number, what: string): Buffer<ArrayBuffer> {
  const { json, isWhole } = startOfPlainJson(value, maxBytes);
  if (isWhole) return json;
  throw new AmendsError('TooLargeError', `${what} is larger as JSON than the limit of ${maxBytes / MIB} MiB.`);
}

/** Stops once it has more than `maxBytes`. */
export function startOfPlainJson(value: unknown, maxBytes: number): { json: Buffer<ArrayBuffer>; isWhole: boolean } {
  const writer = new Writer(maxBytes);
  writer.value(value);
  return { json: writer.finish(), isWhole: !writer.isFull };
}

class Writer {
  readonly #chunks: Buffer[] = [];
  readonly #ancestors = new Set<object>();
  #text = '';

  constructor(private bytesLeft: number) {}

  get isFull(): boolean {
    return this.#text.length > this.bytesLeft;
  }

  value(value: unknown): void {
    if (value instanceof StillStored) return this.#stored(value.packed);
    const simple = simpleFormOf(value);
    if (typeof simple !== 'object' || simple === null) return this.#write(JSON.stringify(simple));
    if (this.#ancestors.has(simple)) return this.#write('"[circular]"');
    this.#ancestors.add(simple);
    if (Symbol.iterator in simple) this.#list(simple as Iterable<unknown>);
    else this.#record(simple);
    this.#ancestors.delete(simple);
  }

  finish(): Buffer<ArrayBuffer> {
    this.#flush();
    return Buffer.concat(this.#chunks);
  }

  #stored(packed: Packed): void {
    if (typeof packed === 'string')
      return isJson(packed) ? this.#write(packed.trimStart()) : this.value(decode(packed));
    const wrap = (member: Packed) => new StillStored(member);
    this.value(packed && (Array.isArray(packed) ? packed.map(wrap) : mapFields(packed, wrap)));
  }

  #list(items: Iterable<unknown>): void {
    let separator = '[';
    for (const item of items) {
      if (this.isFull) return;
      this.#write(separator);
      this.value(item);
      separator = ',';
    }
    this.#write(separator === '[' ? '[]' : ']');
  }

  #record(record: object): void {
    let separator = '{';
    for (const [key, field] of Object.entries(record)) {
      if (this.isFull) return;
      if (typeof field === 'function' || typeof field === 'symbol') continue;
      this.#write(`${separator}${JSON.stringify(key)}:`);
      this.value(field);
      separator = ',';
    }
    this.#write(separator === '{' ? '{}' : '}');
  }

  #write(text: string): void {
    if (!this.isFull) this.#text += text;
    if (this.#text.length >= CHUNK_CHARS) this.#flush();
  }

  #flush(): void {
    this.bytesLeft -= bytesOf(this.#text);
    this.#chunks.push(Buffer.from(this.#text));
    this.#text = '';
  }
}

/** What JSON can hold, or else an object whose members are to be written. */
function simpleFormOf(value: unknown): unknown {
  // Leaving the key out would hide a kept step that returned nothing.
  if (value === undefined || typeof value === 'function' || typeof value === 'symbol') return null;
  // Most readers of JSON round a long number, so the digits go in a string.
  if (typeof value === 'bigint') return value.toString();
  if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date || value instanceof URL) return value.toJSON();
  if (value instanceof RegExp) return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  // Only a field of a log line can have one, and its answer may leave out what should not be shown.
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' && Object.hasOwn(value, 'toJSON') ? (toJSON.call(value) ?? null) : value;
}
