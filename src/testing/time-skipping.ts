import type { RealTime } from './real-time.js';

/** In real time. Short enough that one handler that hangs fits in a test runner's usual 5 seconds. */
export const MAX_ALLOWANCE_MS = 3000;
const SHRINK_FACTOR = 8;
/** A handler always gets this many times as long as it has been seen to need. */
const MARGIN_FACTOR = 4;

interface HandlerTiming {
  allowance: number;
  slowest: number;
}

export interface TimeLock {
  readonly allowance: number;
  /** The allowance ran out, and virtual time went on without the handler. */
  expired: boolean;
  /** The handler was told to stop, so how long it took says nothing about its work. */
  aborted: boolean;
  release(): void;
}

/**
 * Virtual time skips ahead only while nothing has locked it, and a handler locks it while it does real work. Nothing
 * tells slow work from a promise that never settles, so each lock has an allowance of real time. That shrinks for a
 * handler that has overrun it: its retries, and the other scenarios of an exploration, would otherwise each cost the
 * whole allowance again.
 */
export class TimeSkipping {
  readonly #timings = new Map<string, HandlerTiming>();
  readonly #locks = new Map<TimeLock, { until: number; timing: HandlerTiming }>();

  constructor(readonly realTime: RealTime) {}

  get isLocked(): boolean {
    return this.#locks.size > 0;
  }

  lock(handler: string, timeout: number): TimeLock {
    const timing = this.#timings.get(handler) ?? { allowance: MAX_ALLOWANCE_MS, slowest: 0 };
    this.#timings.set(handler, timing);
    const since = this.realTime.now();
    const lock: TimeLock = {
      allowance: Math.min(timeout, MAX_ALLOWANCE_MS, Math.max(timing.allowance, timing.slowest * MARGIN_FACTOR)),
      expired: false,
      aborted: false,
      release: () => {
        if (!this.#locks.delete(lock)) return;
        if (!lock.aborted) timing.slowest = Math.max(timing.slowest, this.realTime.now() - since);
        this.realTime.wake();
      },
    };
    this.#locks.set(lock, { until: since + lock.allowance, timing });
    return lock;
  }

  /** Resolves when some lock is released or expires. */
  async wait(): Promise<void> {
    const now = this.realTime.now();
    let soonest = Infinity;
    for (const [lock, { until, timing }] of this.#locks) {
      soonest = Math.min(soonest, until);
      if (until > now) continue;
      lock.expired = true;
      timing.allowance = Math.floor(timing.allowance / SHRINK_FACTOR);
      this.#locks.delete(lock);
    }
    if (soonest > now) await this.realTime.sleep(Math.ceil(soonest - now));
  }
}
