import { inspect } from 'node:util';
import type { Excerpt, Few } from '../../rpc/queries.js';

/** A value with its types showing, which JSON would blur: `10n`, `Map(1) { 'a' => 1 }`. */
export function excerptOf(value: unknown, length = 10_000): Excerpt {
  const text = inspect(value, { depth: 8, maxArrayLength: 100, maxStringLength: length, breakLength: 48 });
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

export function firstFew<Item, Shown>(all: readonly Item[], most: number, show: (item: Item) => Shown): Few<Shown> {
  return { items: all.slice(0, most).map(show), total: all.length };
}
