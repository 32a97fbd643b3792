import type { Cancel } from '../../clock.js';
import { nameOf, type RunState, type StepState } from '../../core/state.js';
import type { EngineContext } from '../../engine/context.js';
import type { Observer } from '../../engine/observer.js';
import type { Run } from '../../engine/run.js';
import { AmendsError } from '../../errors.js';
import { hiddenProgress, hiderOfStep } from '../../observability/hidden-run.js';
import type { Changes, Watch } from '../../rpc/queries.js';
import type { Encoded } from '../../values/encoding.js';

const MAX_WATCHERS = 1000;
/** How many changes are kept for one watcher. */
const MAX_NEWS = 1000;
/** How long a question waits for a change, and how long a watcher is remembered after its answer. */
const WAIT_MS = 10_000;
const MEMORY_MS = 5000;

interface Watcher {
  readonly run: string | undefined;
  turn: number;
  missed: boolean;
  readonly runs: Set<Run>;
  readonly progress: Map<number, { id: string; state: RunState; step: StepState; value: Encoded }>;
  /** Answers the question that is waiting. */
  wake?: () => void;
  stopTimer?: Cancel;
}

/** Gathers changes for those who keep asking. While nobody does, it is not in the feed, and costs a run nothing. */
export class Watches implements Observer {
  readonly #watchers = new Map<string, Watcher>();
  #unsubscribe: Cancel | undefined;

  constructor(private readonly engine: EngineContext) {}

  async changes({ watcher: name, turn, run }: Watch): Promise<Changes> {
    const { clock } = this.engine;
    const watcher = this.#watchers.get(name) ?? this.#add(name, run);
    watcher.missed ||= turn !== watcher.turn + 1;
    watcher.turn = turn;
    watcher.stopTimer?.();
    watcher.wake?.();
    if (!watcher.missed && watcher.runs.size + watcher.progress.size === 0) {
      await new Promise<void>((resolve) => {
        watcher.wake = resolve;
        watcher.stopTimer = clock.after(WAIT_MS, resolve, { background: true });
      });
      watcher.stopTimer?.();
    }
    watcher.stopTimer = clock.after(MEMORY_MS, () => this.#remove(name), { background: true });
    const changes = this.#take(watcher);
    await this.engine.store.synced();
    return changes;
  }

  synced({ run }: { run: Run }): void {
    for (const watcher of this.#watchers.values()) {
      if (watcher.missed || (watcher.run ?? run.id) !== run.id) continue;
      watcher.runs.add(run);
      tell(watcher);
    }
  }

  progress(run: Run, step: StepState, value: Encoded): void {
    for (const watcher of this.#watchers.values()) {
      if (watcher.missed || watcher.run !== run.id) continue;
      watcher.progress.set(step.id, { id: run.id, state: run.state, step, value });
      tell(watcher);
    }
  }

  #take(watcher: Watcher): Changes {
    const { plans } = this.engine;
    const changes: Changes = {
      missed: watcher.missed,
      runs: Array.from(watcher.runs, (run) => ({ id: run.id, status: run.status })),
      progress: Array.from(watcher.progress.values(), ({ id, state, step, value }) => ({
        id,
        step: nameOf(step),
        value: hiddenProgress(hiderOfStep(plans.marks(state.started), state, step), value),
      })),
    };
    watcher.missed = false;
    watcher.runs.clear();
    watcher.progress.clear();
    return changes;
  }

  #add(name: string, run: string | undefined): Watcher {
    if (this.#watchers.size >= MAX_WATCHERS) throw new AmendsError('UnavailableError', 'Too many are watching.');
    const watcher: Watcher = { run, turn: -1, missed: true, runs: new Set(), progress: new Map() };
    this.#watchers.set(name, watcher);
    this.#unsubscribe = this.engine.coordinator.subscribe(this);
    return watcher;
  }

  #remove(name: string): void {
    this.#watchers.delete(name);
    if (this.#watchers.size === 0) this.#unsubscribe?.();
  }
}

function tell(watcher: Watcher): void {
  if (watcher.runs.size + watcher.progress.size > MAX_NEWS) {
    watcher.missed = true;
    watcher.runs.clear();
    watcher.progress.clear();
  }
  watcher.wake?.();
}
