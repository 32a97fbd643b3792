import type { Event } from '../../core/events.js';
import type { CachedRun } from './cached-run.js';

/** Something to be done with a run once it is in memory. */
export interface Use {
  /** The event that it delivers, if that is all that it does. */
  event?: Event;
  proceed(): void;
  /** Called instead if the run cannot be read, which stops the coordinator. */
  fail?(error: Error): void;
}

interface Host {
  /** Resolves to what puts the run's state back. */
  read(run: CachedRun): Promise<() => void>;
  /** All that waited for the run has been done. */
  onUsed(run: CachedRun): void;
  onFailure(error: Error): void;
}

/** No further read begins while this much is being read. */
const MAX_READING_BYTES = 8 << 20;
const MAX_READING_RUNS = 100;

/** Brings evicted runs back, a few at a time. Whatever comes for a run meanwhile waits, and is done in the order it came. */
export class Reloader {
  readonly #uses = new Map<CachedRun, Use[]>();
  /** Those whose read has not begun, oldest first. */
  readonly #queue = new Set<CachedRun>();
  readonly #reading = { runs: 0, bytes: 0 };

  constructor(private readonly host: Host) {}

  /** If not, the run must be used through `add`. That holds until the last that waited for it has had its turn. */
  isReady(run: CachedRun): boolean {
    return !run.isEvicted && (this.#uses.size === 0 || !this.#uses.has(run));
  }

  add(run: CachedRun, use: Use): void {
    const uses = this.#uses.get(run);
    if (uses) return void uses.push(use);
    this.#uses.set(run, [use]);
    this.#queue.add(run);
    this.#readMore();
  }

  /** Whether such an event waits for the run. */
  has(run: CachedRun, matches: (event: Event) => boolean): boolean {
    return this.#uses.get(run)?.some(({ event }) => event && matches(event)) ?? false;
  }

  /** For closing. A run that only timers wait for need not be read, since the next coordinator sets those again. */
  dropTimers(): void {
    for (const run of this.#queue) {
      if (!this.#uses.get(run)?.every(({ event }) => event?.type === 'timer')) continue;
      this.#queue.delete(run);
      this.#uses.delete(run);
    }
  }

  /** Resolves once all that waits now has been done, or has failed. */
  async caughtUp(): Promise<void> {
    const after = (uses: Use[]) => new Promise((done) => uses.push({ proceed: () => done(undefined), fail: done }));
    await Promise.all(Array.from(this.#uses.values(), after));
  }

  #readMore(): void {
    const reading = this.#reading;
    for (const run of this.#queue) {
      if (reading.runs >= MAX_READING_RUNS || reading.bytes >= MAX_READING_BYTES) return;
      this.#queue.delete(run);
      void this.#reload(run);
    }
  }

  async #reload(run: CachedRun): Promise<void> {
    const { heapBytes: bytes } = run;
    this.#reading.runs++;
    this.#reading.bytes += bytes;
    const uses = this.#uses.get(run) ?? [];
    try {
      const restore = await this.host.read(run);
      restore();
      // The list may grow meanwhile.
      while (uses.length > 0) uses.shift()?.proceed();
      this.host.onUsed(run);
    } catch (error) {
      this.host.onFailure(error as Error);
      while (uses.length > 0) uses.shift()?.fail?.(error as Error);
    }
    this.#uses.delete(run);
    this.#reading.runs--;
    this.#reading.bytes -= bytes;
    this.#readMore();
  }
}
