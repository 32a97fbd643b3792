import { getHeapStatistics } from 'node:v8';
import type { Clock } from '../../clock.js';
import { needsOf } from '../../core/outputs.js';
import type { RunState } from '../../core/state.js';
import { bytesOfPacked } from '../../values/encoding.js';
import type { CachedRun } from './cached-run.js';

/** In bytes, as records take them in memory. */
export interface MemoryLimits {
  /** While the runs in memory have more, those with nothing in flight are evicted. */
  idleBytes: number;
  /** While they have more than this, so are those with tasks in flight, though each then costs a read at its answer. */
  busyBytes: number;
  /** A smaller run with a task in flight stays, since its task holds about as much. */
  minBusyRunBytes: number;
}

export function memoryLimitsOfHeap(): MemoryLimits {
  const heap = getHeapStatistics().heap_size_limit;
  return { idleBytes: heap / 8, busyBytes: heap / 4, minBusyRunBytes: 64 * 1024 };
}

/** A run with more would take too long to fold again at each answer. */
const MAX_NODES_BUSY = 1000;
/** Each may cost a fold. */
const MAX_EXAMINED_PER_TURN = 200;

/** Chooses the runs that leave memory, least recently used first. A small run that never waits is never listed here. */
export class Evictor {
  /** Of the runs that are in memory or on their way there. */
  #bytes = 0;
  /** Those that may be idle, or are large. They are examined only when room is needed. */
  readonly #candidates = new Set<CachedRun>();
  /** Large ones that were found to have tasks in flight. */
  readonly #busy = new Set<CachedRun>();
  #isScheduled = false;

  constructor(
    private readonly clock: Clock,
    private readonly limits: MemoryLimits,
  ) {}

  count(bytes: number): void {
    this.#bytes += bytes;
  }

  /** Nothing is evicted before the work at hand is done, so whoever has a run's state may go on using it. */
  used(run: CachedRun, mayBeIdle: boolean): void {
    this.forget(run);
    if (mayBeIdle || run.heapBytes >= this.limits.minBusyRunBytes) this.#candidates.add(run);
    this.#schedule();
  }

  forget(run: CachedRun): void {
    if (this.#candidates.size > 0) this.#candidates.delete(run);
    if (this.#busy.size > 0) this.#busy.delete(run);
  }

  /** Call it only between decisions, and outside `withRun`. */
  makeRoom(): void {
    const { idleBytes, busyBytes, minBusyRunBytes } = this.limits;
    let left = MAX_EXAMINED_PER_TURN;
    for (const run of this.#candidates) {
      if (!this.#isOver(idleBytes)) return;
      if (left-- === 0) return this.#schedule();
      this.#candidates.delete(run);
      // Its next decision lists it again.
      if (run.endedAs || run.hasYielded) continue;
      const { state } = run;
      if (!state.nodes.some((node) => node.isStep && node.flight !== 'none')) this.#evict(run, state);
      else if (run.heapBytes >= minBusyRunBytes && isWorthEvictingBusy(run, state)) this.#busy.add(run);
    }
    for (const run of this.#busy) {
      if (!this.#isOver(busyBytes)) return;
      if (left-- === 0) return this.#schedule();
      this.#busy.delete(run);
      this.#evict(run, run.state);
    }
  }

  /** The last run stays, or one that is over the limit by itself would be read again at every event. */
  #isOver(limit: number): boolean {
    return this.#bytes > limit && this.#candidates.size + this.#busy.size > 1;
  }

  #evict(run: CachedRun, state: RunState): void {
    run.evict(state);
    this.#bytes -= run.heapBytes;
  }

  #schedule(): void {
    if (this.#isScheduled || !this.#isOver(this.limits.idleBytes)) return;
    if (this.#candidates.size === 0 && !this.#isOver(this.limits.busyBytes)) return;
    this.#isScheduled = true;
    this.clock.defer(() => {
      this.#isScheduled = false;
      this.makeRoom();
    });
  }
}

/** Its tasks keep the values that they were given. If those are most of it, reading it again would only double them. */
function isWorthEvictingBusy(run: CachedRun, state: RunState): boolean {
  if (state.nodes.length > MAX_NODES_BUSY) return false;
  let bytesLeft = run.bytes / 2 - bytesOfPacked(state.started.input);
  for (const node of state.nodes) {
    if (bytesLeft <= 0) break;
    if (!node.isStep || node.flight === 'none') continue;
    bytesLeft -= bytesOfPacked([needsOf(state, node) ?? null, node.output ?? null]);
  }
  return bytesLeft > 0;
}
