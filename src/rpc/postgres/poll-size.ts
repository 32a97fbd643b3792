import { bytesOf } from '../../values/limits.js';

/** Each way. A poll takes requests or answers until it has this much, so the last may take it past. */
export const MAX_POLL_BYTES = 4 * 1024 * 1024;

/** Those that go in the next poll. The smallest go first, so that none waits behind large ones. */
export function fitInPoll<Item>(items: Iterable<Item>, textOf: (item: Item) => string): Item[] {
  let bytes = 0;
  return [...items]
    .sort((a, b) => textOf(a).length - textOf(b).length)
    .filter((item) => bytes < MAX_POLL_BYTES && (bytes += bytesOf(textOf(item))) > 0);
}
