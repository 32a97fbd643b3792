// Values as JSON. Nothing is dropped: the types that JSON lacks are given a plain form. JSON has no references, so what a
// value shares is written out each time, and a small value can have a text of any length. So every writer has a limit.

import { nextTurn, systemClock } from '../../clock.js';
import { AmendsError } from '../../errors.js';
import { mapFields } from '../../rpc/frame.js';
import { decode, isJson, type Packed } from '../../values/encoding.js';
import { bytesOf, MIB } from '../../values/limits.js';

const CHUNK_CHARS = 16 * 1024;
const BYTES_PER_TURN = 256 * 1024;

/** Stands for a value that is still in its stored form. It is decoded when its turn comes, and only if it is not JSON. */
export class StillStored {
  constructor(readonly packed: Packed) {}
}

/** As UTF-8. It throws `TooLargeError` as soon as it is past the limit. `what` is as in "The answer". */
export function plainJson(value: unknown, maxBytes: number, what: string): Buffer<ArrayBuffer> {
  const writer = new Writer(value, maxBytes);
  writer.writeOn();
  return writer.whole(what);
}

/** The same, for a process that has other work. That gets its turns meanwhile, so the value must not change. */
export async function plainJsonInTurns(value: unknown, maxBytes: number, what: string): Promise<Buffer<ArrayBuffer>> {
  const writer = new Writer(value, maxBytes);
  while (!writer.writeOn(BYTES_PER_TURN)) await nextTurn(systemClock);
  return writer.whole(what);
}

/** Stops once it has more than `maxBytes`. */
export function startOfPlainJson(value: unknown, maxBytes: number): { json: Buffer<ArrayBuffer>; isWhole: boolean } {
  const writer = new Writer(value, maxBytes);
  writer.writeOn();
  return { json: writer.finish(), isWhole: !writer.isFull };
}

/** A list or a record whose members are being written. Those of a record are its entries. */
interface Open {
  readonly value: object;
  readonly members: Iterator<unknown>;
  readonly isList: boolean;
  separator: '' | ',';
}

class Writer {
  readonly #chunks: Buffer[] = [];
  readonly #open: Open[] = [];
  readonly #ancestors = new Set<object>();
  #text = '';
  /** Of the chunks. */
  #bytes = 0;

  constructor(
    value: unknown,
    private readonly maxBytes: number,
  ) {
    this.#begin(value);
  }

  get isFull(): boolean {
    return this.#bytes + this.#text.length > this.maxBytes;
  }

  /** Writes about so many more bytes. Returns whether it is at the end, or full. */
  writeOn(bytes = Infinity): boolean {
    const until = this.#bytes + bytes;
    for (let open; !this.isFull && (open = this.#open.at(-1));) {
      if (this.#bytes >= until) return false;
      this.#next(open);
    }
    return true;
  }

  finish(): Buffer<ArrayBuffer> {
    this.#flush();
    return Buffer.concat(this.#chunks);
  }

  whole(what: string): Buffer<ArrayBuffer> {
    this.#flush();
    if (!this.isFull) return Buffer.concat(this.#chunks);
    throw new AmendsError('TooLargeError', `${what} is larger as JSON than the limit of ${this.maxBytes / MIB} MiB.`);
  }

  #begin(given: unknown): void {
    if (given instanceof StillStored) return this.#beginStored(given.packed);
    const value = simpleFormOf(given);
    if (typeof value !== 'object' || value === null) return this.#write(JSON.stringify(value));
    if (this.#ancestors.has(value)) return this.#write('"[circular]"');
    this.#ancestors.add(value);
    const isList = Symbol.iterator in value;
    const members = isList ? (value as Iterable<unknown>) : Object.entries(value);
    this.#open.push({ value, members: members[Symbol.iterator](), isList, separator: '' });
    this.#write(isList ? '[' : '{');
  }

  #beginStored(packed: Packed): void {
    if (typeof packed === 'string')
      return isJson(packed) ? this.#write(packed.trimStart()) : this.#begin(decode(packed));
    const wrap = (member: Packed) => new StillStored(member);
    this.#begin(packed && (Array.isArray(packed) ? packed.map(wrap) : mapFields(packed, wrap)));
  }

  #next(open: Open): void {
    const next = open.members.next();
    if (next.done) {
      this.#open.pop();
      this.#ancestors.delete(open.value);
      return this.#write(open.isList ? ']' : '}');
    }
    if (open.isList) {
      this.#write(open.separator);
      this.#begin(next.value);
    } else {
      const [key, field] = next.value as [string, unknown];
      if (typeof field === 'function' || typeof field === 'symbol') return;
      this.#write(`${open.separator}${JSON.stringify(key)}:`);
      this.#begin(field);
    }
    open.separator = ',';
  }

  #write(text: string): void {
    if (!this.isFull) this.#text += text;
    if (this.#text.length >= CHUNK_CHARS) this.#flush();
  }

  #flush(): void {
    this.#bytes += bytesOf(this.#text);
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
