import { inFlight, type Event } from '../../core/events.js';
import type { Fact } from '../../core/facts.js';
import type { RunState, StepState } from '../../core/state.js';
import { messageOf } from '../../errors.js';
import type { Encoded } from '../../values/encoding.js';
import type { Attempt, Change, Observer } from '../observer.js';
import type { Run } from '../run.js';

/** An observer of one run hears of its decisions before their sync, and of the coordinator's stop. */
export interface RunObserver extends Pick<Observer, 'stopped'> {
  decided(state: RunState, facts: readonly Fact[]): void;
}

/** Tells a coordinator's observers. With no observer nothing is put together, and none can harm a run. */
export class Feed {
  readonly #observers = new Set<Observer>();
  /** By run number. */
  readonly #byRun = new Map<number, Set<RunObserver>>();
  readonly #faulty = new WeakSet<object>();

  constructor(private readonly warn: (message: string) => void) {}

  /** Whether anybody watches all runs. */
  get isWatched(): boolean {
    return this.#observers.size > 0;
  }

  /** To keep a change until its sync costs more than to count it at once. */
  get wantsSynced(): boolean {
    for (const observer of this.#observers) if (observer.synced) return true;
    return false;
  }

  /** Returns the way to stop. To subscribe twice is to subscribe once. */
  subscribe(observer: Observer): () => void {
    this.#observers.add(observer);
    return () => void this.#observers.delete(observer);
  }

  subscribeToRun(number: number, observer: RunObserver): () => void {
    const own = this.#byRun.get(number) ?? new Set();
    this.#byRun.set(number, own.add(observer));
    return () => {
      if (own.delete(observer) && own.size === 0) this.#byRun.delete(number);
    };
  }

  decided(change: Change): void {
    this.#tell((observer) => observer.decided?.(change));
  }

  decidedOn(number: number, state: RunState, facts: readonly Fact[]): void {
    const observers = this.#byRun.get(number);
    if (observers) this.#tellEach(observers, (observer) => observer.decided(state, facts));
  }

  synced(change: Change): void {
    this.#tell((observer) => observer.synced?.(change));
  }

  progress(run: Run, step: StepState, value: Encoded): void {
    this.#tell((observer) => observer.progress?.(run, step, value));
  }

  /** Call it as a write begins, and what it returns once the write is on disk. */
  timeWrite(): (() => void) | undefined {
    if (this.#observers.size === 0) return undefined;
    const began = performance.now();
    return () => {
      const durationMs = performance.now() - began;
      this.#tell((observer) => observer.wrote?.(durationMs));
    };
  }

  stopped(reason: Error): void {
    this.#tell((observer) => observer.stopped?.(reason));
    for (const observers of this.#byRun.values()) this.#tellEach(observers, (observer) => observer.stopped?.(reason));
  }

  #tell(news: (observer: Observer) => void): void {
    this.#tellEach(this.#observers, news);
  }

  #tellEach<Told extends object>(observers: Set<Told>, news: (observer: Told) => void): void {
    for (const observer of observers) {
      try {
        news(observer);
      } catch (error) {
        if (!this.#faulty.has(observer)) this.warn(`An observer of the runs threw: ${messageOf(error)}`);
        this.#faulty.add(observer);
      }
    }
  }
}

/** To be asked before the decision, which may dispatch the step again. */
export function attemptAnsweredBy(run: RunState, event: Event): Attempt | undefined {
  const step = event.type === 'report' ? inFlight(run, event) : undefined;
  return step && { step, handler: step.handler ?? 'run', attempt: step.attempt, since: step.since };
}
