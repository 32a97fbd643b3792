import { isForward } from '../core/facts.js';
import { keyOf } from '../core/ids.js';
import type { Task } from '../core/task.js';
import type { StepContext, StepLog } from '../plan/step-types.js';
import type { Values } from '../plan/values.js';
import type { Encoded } from '../values/encoding.js';
import type { ErrorInfo } from '../values/error-info.js';

interface Source {
  readonly values: Values;
  readonly signal: AbortSignal;
  readonly log: StepLog;
  input(text: Encoded): unknown;
  progress(value: unknown): void;
}

/** Not a private field, which a getter could not reach through a proxy of the context, or an object made from it. */
const LAZY = Symbol('amends.lazy');

const CAUSE_UNTOLD = { name: 'Error', message: 'The coordinator is of a release that does not tell the cause.' };

/** What a handler is called with. */
export class Context implements StepContext {
  /**
   * An `AbortSignal` costs more to make than all the rest of a task, and most handlers never ask for one. An input may be
   * that of 100,000 items, none of which reads it. So these are getters, and own ones, which a spread copies. One
   * descriptor serves all contexts, so that they share a hidden class.
   */
  static readonly #lazySignal = {
    enumerable: true,
    get(this: Context) {
      return this[LAZY].source.signal;
    },
  };

  static readonly #lazyInput = {
    enumerable: true,
    configurable: true,
    get(this: Context) {
      const lazy = this[LAZY];
      if (lazy.encoded !== undefined) lazy.input = lazy.source.input(lazy.encoded);
      lazy.encoded = undefined;
      return lazy.input;
    },
    set(this: Context, input: unknown) {
      Object.assign(this[LAZY], { input, encoded: undefined });
    },
  };

  readonly needs: unknown;
  readonly key: string;
  readonly runId: string;
  readonly attempt: number;
  readonly log: StepLog;
  readonly progress: (value: unknown) => void;
  declare readonly input: unknown;
  declare readonly signal: AbortSignal;
  declare readonly output?: unknown;
  declare readonly cause?: ErrorInfo;
  declare readonly token?: string;
  declare readonly [LAZY]: { readonly source: Source; encoded: Encoded | undefined; input: unknown };

  constructor(task: Task, source: Source) {
    this.needs = source.values.needs(task.node, task.needs);
    this.key = keyOf(task);
    this.runId = task.runId;
    this.attempt = task.attempt;
    this.log = source.log;
    this.progress = (value) => source.progress(value);
    Object.defineProperty(this, LAZY, { value: { source, encoded: task.input, input: undefined } });
    Object.defineProperty(this, 'input', Context.#lazyInput);
    Object.defineProperty(this, 'signal', Context.#lazySignal);
    if (isForward(task.handler)) return;
    this.output = source.values.output(task.node, task.output ?? null);
    if (task.handler === 'commit') return;
    this.cause = structuredClone(task.cause ?? CAUSE_UNTOLD);
    this.token = task.token;
  }
}
