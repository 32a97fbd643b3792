import { inFlight, type Event } from '../../core/events.js';
import type { RunState, StepState } from '../../core/state.js';
import { messageOf } from '../../errors.js';
import type { Encoded } from '../../values/encoding.js';
import type { Attempt, Change, Observer } from '../observer.js';
import type { Run } from '../run.js';

/** An observer of one run hears of its decisions before their sync, and of the coordinator's stop. */
export type RunObserver = Pick<Observer, 'decided' | 'stopped'>;

/** Tells a coordinator's observers. With no observer nothing is put together, and none can harm a run. */
export class Feed {
  readonly #observers = new Set<Observer>();
  /** By run number. */
  readonly #byRun = new Map<number, Set<RunObserver>>();
  readonly #faulty = new WeakSet<Observer>();

  constructor(private readonly warn: (message: string) => void) {}

  isWatched(number: number): boolean {
    return this.#observers.size > 0 || this.#byRun.has(number);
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
    const news = (observer: Observer) => observer.decided?.(change);
    if (this.#observers.size > 0) this.#tell(news);
    const own = this.#byRun.get(change.run.number);
    if (own) this.#tell(news, own);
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
    this.#tell(
      (observer) => observer.stopped?.(reason),
      [...this.#observers, ...[...this.#byRun.values()].flatMap((observers) => [...observers])],
    );
  }

  #tell(news: (observer: Observer) => void, observers: Iterable<Observer> = this.#observers): void {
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
