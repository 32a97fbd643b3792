import { isForward } from '../core/facts.js';
import { keyOf } from '../core/ids.js';
import type { Task } from '../core/task.js';
import type { StepContext, StepLog } from '../plan/step-types.js';
import { decode, unpackRecord } from '../values/encoding.js';

interface Source {
  readonly signal: AbortSignal;
  readonly log: StepLog;
  progress(value: unknown): void;
}

/** What a handler is called with. */
export class Context implements StepContext {
  /**
   * An `AbortSignal` costs more to make than all the rest of a task, and most handlers never ask for one. So `signal` is
   * a getter, and an own one, which a spread copies. One descriptor serves all, so that they share a hidden class.
   */
  static readonly #lazySignal = {
    enumerable: true,
    get(this: Context) {
      return this.#source.signal;
    },
  };

  readonly #source: Source;
  readonly input: unknown;
  readonly needs: unknown;
  readonly key: string;
  readonly runId: string;
  readonly attempt: number;
  readonly log: StepLog;
  readonly progress: (value: unknown) => void;
  declare readonly signal: AbortSignal;
  declare readonly output?: unknown;

  constructor(task: Task, source: Source) {
    this.#source = source;
    this.input = decode(task.input);
    this.needs = task.needs ? unpackRecord(task.needs) : {};
    this.key = keyOf(task);
    this.runId = task.runId;
    this.attempt = task.attempt;
    this.log = source.log;
    this.progress = (value) => source.progress(value);
    Object.defineProperty(this, 'signal', Context.#lazySignal);
    if (!isForward(task.handler)) this.output = task.output === undefined ? undefined : decode(task.output);
  }
}
