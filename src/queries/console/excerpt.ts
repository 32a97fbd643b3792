import { inspect } from 'node:util';
import type { Excerpt, Few } from '../../rpc/queries.js';

const MAX_DEPTH = 8;
const MAX_ITEMS = 100;
/** `inspect` writes all that it is allowed to before it is cut, and writes what is shared each time that it is met. */
const MAX_CHARS_WRITTEN_PER_CHAR_SHOWN = 100;
/** For the members of the value itself, without which nothing of it would be shown. */
const MAX_FIRST_LEVEL_CHARS = 8_000_000;
const MEMBER_CHARS = 20;

/** A value with its types showing, which JSON would blur: `10n`, `Map(1) { 'a' => 1 }`. */
export function excerptOf(value: unknown, length = 10_000): Excerpt {
  const text = inspect(value, {
    depth: depthFor(value, length),
    maxArrayLength: MAX_ITEMS,
    maxStringLength: length,
    breakLength: 48,
  });
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/** The greatest depth at which the text is not far longer than will be shown. */
function depthFor(value: unknown, length: number): number {
  let level = [value];
  let chars = 0;
  for (let depth = 0; depth <= MAX_DEPTH; depth++) {
    const maxChars = depth === 0 ? MAX_FIRST_LEVEL_CHARS : length * MAX_CHARS_WRITTEN_PER_CHAR_SHOWN;
    const next: unknown[] = [];
    for (const holder of level) {
      for (const member of shownMembersOf(holder)) {
        chars += MEMBER_CHARS + (typeof member === 'string' ? Math.min(member.length, length) : 0);
        if (chars > maxChars) return depth - 1;
        next.push(member);
      }
    }
    level = next;
  }
  return MAX_DEPTH;
}

function shownMembersOf(value: unknown): unknown[] {
  if (typeof value !== 'object' || value === null) return [];
  if (ArrayBuffer.isView(value)) return Array.from({ length: Math.min(value.byteLength, MAX_ITEMS) });
  if (value instanceof Map) return [...value].slice(0, MAX_ITEMS).flat();
  if (value instanceof Set) return [...(value as Set<unknown>)].slice(0, MAX_ITEMS);
  return Array.isArray(value) ? Object.values(value).slice(0, MAX_ITEMS) : Object.values(value);
}

export function firstFew<Item, Shown>(all: readonly Item[], most: number, show: (item: Item) => Shown): Few<Shown> {
  return { items: all.slice(0, most).map(show), total: all.length };
}
