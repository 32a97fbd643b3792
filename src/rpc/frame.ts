// A frame is one line of text: the protocol's version, a head, and then the values that the head refers to by number,
// each after a tab. So a value is not escaped a second time, and one that is used twice travels once.

import type { Encoded, Packed } from '../values/encoding.js';
import { bytesOf, fitsALine, fitsIn } from '../values/limits.js';

/** The first release, which had no frames, counts as 1. */
export const PROTOCOL = 2;
const MARK = String(PROTOCOL);

/** A shorter value stays in the head. */
const MIN_APART_CHARS = 32;
export const MAX_PIECE_BYTES = 1024 * 1024;

/**
 * How much longer than a small message one of this size waits to be repeated. A busy coordinator would otherwise spend its
 * time on copies, and so cause more of them. With it, a request is still repeated before its server drops it.
 */
export function repeatDelayMsFor(bytes: number): number {
  return 1000 * Math.min(Math.floor(bytes / (256 * 1024)), 6);
}

/** What stands for a `Packed` in a head. */
export type Ref = number | string | null | Ref[] | { [key: string]: Ref };

/** Every message of the first release begins with a bracket or a brace. */
export function isFrame(text: string): boolean {
  return text.startsWith(MARK);
}

/** A frame with no values. */
export function frameOf(head: string): string {
  return MARK + head;
}

export class FrameWriter {
  /** Of the values that have been added. */
  bytes = 0;
  readonly #numbers = new Map<Encoded, number>();

  addText(text: Encoded): number | string {
    const known = text.length < MIN_APART_CHARS ? undefined : this.#numbers.get(text);
    if (known !== undefined) return known;
    this.bytes += bytesOf(text) + 1;
    // Both codecs escape what would break a frame. A text that has any came from elsewhere, and the head escapes it.
    if (text.length < MIN_APART_CHARS || text.includes('\t') || !fitsALine(text)) return text;
    return this.#numbers.set(text, this.#numbers.size + 1).size;
  }

  add(packed: Packed): Ref {
    if (typeof packed === 'string') return this.addText(packed);
    if (packed === null) return null;
    return Array.isArray(packed) ? packed.map((item) => this.add(item)) : mapFields(packed, (item) => this.add(item));
  }

  /** `head` is JSON or devalue's text. */
  text(head: string): string {
    let text = frameOf(head);
    for (const value of this.#numbers.keys()) text += `\t${value}`;
    return text;
  }

  /** The same text, for one that may be too long to put together. */
  pieces(head: string): Pieces {
    return new Pieces([frameOf(head), ...[...this.#numbers.keys()].flatMap((value) => ['\t', value])]);
  }
}

export class FrameReader {
  readonly head: string;
  readonly #parts: string[];

  constructor(frame: string) {
    this.#parts = frame.split('\t');
    this.head = this.#parts[0]?.slice(MARK.length) ?? '';
    // V8 makes a part a view of the whole, so a small value that is kept would keep a large message alive.
    for (let at = 1; at < this.#parts.length; at++) this.#parts[at] = ` ${this.#parts[at] ?? ''}`.slice(1);
  }

  /** Throws if `ref` stands for no value of this frame. */
  text(ref: unknown): Encoded {
    const text = typeof ref === 'number' && ref > 0 ? this.#parts[ref] : ref;
    if (typeof text !== 'string') throw new TypeError('A message refers to a value that it does not hold.');
    return text;
  }

  packed(ref: unknown): Packed {
    if (typeof ref !== 'object') return this.text(ref);
    if (ref === null) return null;
    const read = (item: unknown) => this.packed(item);
    return Array.isArray(ref) ? ref.map(read) : mapFields(ref as Record<string, unknown>, read);
  }
}

/** A long text that its reader asks for piece by piece. It is never put together at this end. */
export class Pieces {
  readonly chars: number;
  /** Where each part begins. */
  readonly #starts: number[] = [];

  constructor(private readonly parts: readonly string[]) {
    this.chars = parts.reduce((start, part) => (this.#starts.push(start), start + part.length), 0);
  }

  /** At most `MAX_PIECE_BYTES`, and at least one character if any is left. */
  from(offset: number): string {
    let piece = '';
    for (let at = this.#starts.findLastIndex((start) => start <= offset); piece.length < MAX_PIECE_BYTES; at++) {
      const part = this.parts[at];
      if (part === undefined) break;
      const begin = Math.max(0, offset - (this.#starts[at] ?? 0));
      piece += part.slice(begin, begin + MAX_PIECE_BYTES - piece.length);
    }
    if (!fitsIn(MAX_PIECE_BYTES, piece)) piece = piece.slice(0, MAX_PIECE_BYTES / 3);
    // Half a surrogate pair has no UTF-8.
    return /[\ud800-\udbff]/.test(piece.slice(-1)) ? piece.slice(0, -1) : piece;
  }
}

export function mapFields<From, To>(
  record: Readonly<Record<string, From>>,
  map: (field: From) => To,
): Record<string, To> {
  // A spread keeps a key such as `__proto__` as an own one, which an assignment then finds.
  const mapped: Record<string, From | To> = { ...record };
  for (const key of Object.keys(mapped)) mapped[key] = map(mapped[key] as From);
  return mapped as Record<string, To>;
}
