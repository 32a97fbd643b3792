import { after, bytesIn, PAGE_BYTES, PAGE_ENTRIES, type Entry, type Log, type Range } from './log.js';

export interface Page {
  entries: Entry[];
  /** The range that is left, if the page was full. */
  rest: Range | undefined;
}

/** The first entries of a range: up to `PAGE_ENTRIES`, and ending with the one that takes them past `PAGE_BYTES`. */
export async function readPage(log: Pick<Log, 'scan'>, { gte, lt }: Range): Promise<Page> {
  const entries = await log.scan({ gte, lt, limit: PAGE_ENTRIES, bytes: PAGE_BYTES });
  const last = entries.at(-1);
  return { entries, rest: last && isFull(entries) ? { gte: after(last[0]), lt } : undefined };
}

/** A range from its start. Each page is as of a moment of its own, and none is empty. */
export async function* pagesOf(log: Pick<Log, 'scan'>, range: Range): AsyncGenerator<Entry[]> {
  for (let rest: Range | undefined = range; rest;) {
    const page: Page = await readPage(log, rest);
    if (page.entries.length > 0) yield page.entries;
    rest = page.rest;
  }
}

/** Cuts a list as a range is cut into pages, so that each slice can be decoded in a turn of its own. */
export function* slicesOf<Item>(
  items: readonly Item[],
  lengthOf: (item: Item) => number,
): Generator<Item[], undefined> {
  let [from, length] = [0, 0];
  for (const [index, item] of items.entries()) {
    length += lengthOf(item);
    if (length < PAGE_BYTES && index + 1 - from < PAGE_ENTRIES && index + 1 < items.length) continue;
    yield items.slice(from, index + 1);
    [from, length] = [index + 1, 0];
  }
}

function isFull(entries: readonly Entry[]): boolean {
  const units = entries.reduce((sum, [key, value]) => sum + key.length + value.length, 0);
  if (entries.length >= PAGE_ENTRIES || units >= PAGE_BYTES) return true;
  // A UTF-16 unit takes one to three bytes, so most pages need no counting.
  return 3 * units >= PAGE_BYTES && entries.reduce((sum, entry) => sum + bytesIn(entry), 0) >= PAGE_BYTES;
}
