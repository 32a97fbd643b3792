import { bytesIn, EVERYTHING, type Change, type Entry, type Log, type Range, type Snapshot } from './log.js';

/** A log that lasts as long as the object, for tests and simulation. It may be used again after `close`. */
export class MemoryLog implements Log {
  readonly #entries = new Map<string, string>();

  get(key: string): Promise<string | undefined> {
    return Promise.resolve(this.#entries.get(key));
  }

  scan({ gte, lt, reverse, limit, bytes }: Range): Promise<Entry[]> {
    const found: Entry[] = [];
    for (const entry of this.#entries) if (entry[0] >= gte && entry[0] < lt) found.push(entry);
    found.sort(([a], [b]) => (a < b ? -1 : 1));
    const entries = (reverse ? found.reverse() : found).slice(0, limit);
    let sum = 0;
    const last = bytes === undefined ? -1 : entries.findIndex((entry) => (sum += bytesIn(entry)) >= bytes);
    return Promise.resolve(last === -1 ? entries : entries.slice(0, last + 1));
  }

  write(changes: readonly Change[]): Promise<void> {
    for (const [key, value] of changes) {
      if (value === undefined) this.#entries.delete(key);
      else this.#entries.set(key, value);
    }
    return Promise.resolve();
  }

  async *snapshot(): Snapshot {
    for (const entry of await this.scan(EVERYTHING)) yield [entry];
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
