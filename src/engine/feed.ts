import { inFlight, type Event } from '../core/events.js';
import type { Fact, Handler } from '../core/facts.js';
import type { RunState, StepState } from '../core/state.js';
import { endingOf } from '../core/status.js';
import { messageOf } from '../errors.js';
import type { Encoded } from '../values/encoding.js';
import type { LiveRun } from './coordinator/cached-run.js';

export interface Attempt {
  step: StepState;
  handler: Handler;
  attempt: number;
  /** When it was dispatched, or if its claim was logged, claimed. */
  since: number;
}

/** One decision. */
export interface Change {
  run: LiveRun;
  /** It may be ahead of `facts` by now. Unlike `run.state`, it never has to be folded. */
  state: RunState;
  facts: readonly Fact[];
  /** The attempt whose report led to these facts. Its answer is among them. */
  answered: Attempt | undefined;
  /** How these facts end the run. A late effect makes a run end a second time, and that is no new ending. */
  ending: ReturnType<typeof endingOf> | undefined;
}

export interface Observer {
  /** The unfinished runs have been read from the log, and are about to be carried on. */
  recovered?(runs: ReadonlyMap<number, LiveRun>): void;
  /** It is not on disk yet, so nothing of it may leave the process before the journal has synced. */
  decided?(change: Change): void;
  /** It is on disk. */
  change?(change: Change): void;
  progress?(run: LiveRun, step: StepState, value: Encoded): void;
  /** A batch took this many milliseconds to reach the disk. */
  synced?(duration: number): void;
}

/** The one place to watch a coordinator from. With no observer nothing is put together, and none can harm a run. */
export class Feed {
  readonly #observers = new Set<Observer>();
  readonly #faulty = new WeakSet<Observer>();

  constructor(private readonly warn?: (message: string) => void) {}

  get isWatched(): boolean {
    return this.#observers.size > 0;
  }

  /** Returns the way to stop. To subscribe twice is to subscribe once. */
  subscribe(observer: Observer): () => void {
    this.#observers.add(observer);
    return () => void this.#observers.delete(observer);
  }

  recovered(runs: ReadonlyMap<number, LiveRun>): void {
    this.#tell((observer) => observer.recovered?.(runs));
  }

  /** Returns the change if anybody wants it again once it is on disk. To keep it that long costs more than to count it. */
  decided(change: Change): Change | undefined {
    let isWanted = false;
    for (const observer of this.#observers) {
      isWanted ||= observer.change !== undefined;
      try {
        observer.decided?.(change);
      } catch (error) {
        this.#passOver(observer, error);
      }
    }
    return isWanted ? change : undefined;
  }

  change(change: Change): void {
    this.#tell((observer) => observer.change?.(change));
  }

  progress(run: LiveRun, step: StepState, value: Encoded): void {
    this.#tell((observer) => observer.progress?.(run, step, value));
  }

  /** Call it as a write begins, and what it returns once the write is on disk. */
  timeSync(): (() => void) | undefined {
    if (!this.isWatched) return undefined;
    const began = performance.now();
    return () => {
      const duration = performance.now() - began;
      this.#tell((observer) => observer.synced?.(duration));
    };
  }

  #tell(news: (observer: Observer) => void): void {
    for (const observer of this.#observers) {
      try {
        news(observer);
      } catch (error) {
        this.#passOver(observer, error);
      }
    }
  }

  #passOver(observer: Observer, error: unknown): void {
    if (!this.#faulty.has(observer)) this.warn?.(`An observer of the runs threw: ${messageOf(error)}`);
    this.#faulty.add(observer);
  }
}

/** To be asked straight after the decision. */
export function changeOf(run: LiveRun, state: RunState, facts: readonly Fact[], answered: Attempt | undefined): Change {
  return { run, state, facts, answered, ending: facts.at(-1) === state.ending ? endingOf(state) : undefined };
}

/** To be asked before the decision, which may dispatch the step again. */
export function attemptAnsweredBy(run: RunState, event: Event): Attempt | undefined {
  const step = event.type === 'report' ? inFlight(run, event) : undefined;
  return step && { step, handler: step.handler ?? 'run', attempt: step.attempt, since: step.since };
}
