import type { Clock } from '../../clock.js';
import { findNode, type RunState } from '../../core/state.js';
import type { CachedRun, RunTimer } from './cached-run.js';
import { Timers } from './timers.js';

/** Most runs have a timer or two, and a list of so few is far smaller than a map. */
const MAX_TIMERS_LISTED = 4;

/** The timers of runs: at most one for each node, and one for the run itself. */
export class RunTimers {
  readonly #timers: Timers<RunTimer['payload']>;

  constructor(clock: Clock, fire: (due: RunTimer['payload']) => void, maxPerTurn: number) {
    this.#timers = new Timers(clock, fire, maxPerTurn);
  }

  set(run: CachedRun, node: number | undefined, at: number): void {
    const { timers = [] } = run;
    const earlier = Array.isArray(timers) ? timers.find(({ payload }) => payload.node === node) : timers.get(node);
    if (earlier) this.#timers.remove(earlier);
    const timer = this.#timers.add(at, { run, node });
    if (!Array.isArray(timers)) return void timers.set(node, timer);
    const pending = timers.filter(({ index }) => index >= 0).concat(timer);
    run.timers =
      pending.length <= MAX_TIMERS_LISTED ? pending : new Map(pending.map((each) => [each.payload.node, each]));
  }

  /** Cancels those of the nodes that the run has forgotten. */
  prune(run: CachedRun, state: RunState): void {
    const { timers = [] } = run;
    for (const timer of timers.values()) {
      const { node } = timer.payload;
      if (node === undefined || findNode(state, node)) continue;
      this.#timers.remove(timer);
      if (!Array.isArray(timers)) timers.delete(node);
    }
  }

  cancel(run: CachedRun): void {
    if (run.timers) for (const timer of run.timers.values()) this.#timers.remove(timer);
    run.timers = undefined;
  }

  cancelAll(): void {
    this.#timers.clear();
  }
}
