import type { Cancel, Clock } from '../clock.js';
import { isEffect, isForward, type Outcome } from '../core/facts.js';
import { ensured } from '../core/predicate.js';
import type { Task } from '../core/task.js';
import { messageOf, present, tryReading } from '../errors.js';
import type { Catalog } from '../plan/catalog.js';
import type { StepCode } from '../plan/code.js';
import type { Definition } from '../plan/definition.js';
import { isNeeded } from '../plan/needs.js';
import { awaitedBy, type AwaitedOutcome } from '../plan/pending.js';
import type { StepLog } from '../plan/step-types.js';
import type { Values } from '../plan/values.js';
import { formatDuration } from '../time/duration.js';
import { nextOpening } from '../time/window.js';
import type { DecodedInputs } from '../values/decoded-inputs.js';
import { encode, type Encoded } from '../values/encoding.js';
import { isOfUnknownClass, kindOf } from '../values/inspection.js';
import { Context } from './context.js';
import { invalidOutput, outcomeOfThrow } from './endings.js';
import { ProgressThrottle } from './progress.js';
import { runWaits } from './run-waits.js';
import { callThroughSite } from './site-call.js';
import { encodeChecked } from './validate.js';
import { SILENT, type AttemptTelemetry } from './attempt-telemetry.js';

/** How soon a task is offered again if this clock says that its window is closed. The coordinator's may disagree. */
const WINDOW_RECHECK_MS = 100;

/** Who hears of a call while it is made. */
export interface ExecutionListener {
  /** It has the task's definition. */
  readonly catalog: Catalog;
  /** Without it, each call parses its input. */
  readonly inputs?: DecodedInputs;
  /** Without it, progress is dropped. */
  readonly onProgress?: (task: string, value: Encoded) => void;
  /** Hears of a mistake in the user's program. */
  readonly warn: (message: string) => void;
}

/**
 * One call of one handler. It reports once, and a second time, as `late`, only if the handler takes effect, or is
 * pending, after the attempt was given up.
 */
export class Execution {
  /** The count of `runWaits` when it began. */
  readonly runWaitsBefore = runWaits.count;
  /** Resolves once the handler's answer has been dealt with. Only the slot lender may await it. */
  answered: Promise<void> | undefined;
  readonly values: Values;
  readonly #definition: Definition;
  #reported = false;
  #clock: Clock | undefined;
  #cancelTimeout: Cancel | undefined;
  #controller: AbortController | undefined;
  #progress: ProgressThrottle | undefined;

  constructor(
    readonly task: Task,
    readonly code: StepCode,
    readonly name: string,
    private readonly report: (outcome: Outcome, late: boolean) => void,
    private readonly listener: ExecutionListener,
    private readonly telemetry?: AttemptTelemetry,
  ) {
    this.#definition = present(listener.catalog.get(task.plan), 'the definition of a task');
    this.values = this.#definition.values;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  get log(): StepLog {
    return this.telemetry?.log ?? SILENT;
  }

  input(text: Encoded): unknown {
    return this.values.input(text, this.listener.inputs?.copyOf(this.task.runId, text));
  }

  progress(value: unknown): void {
    const { listener, task, log } = this;
    if (!listener.onProgress || !this.#clock || this.#reported) return;
    this.#progress ??= new ProgressThrottle(
      this.#clock,
      (latest) => listener.onProgress?.(task.id, latest),
      log.warn,
      this.values.types,
    );
    this.#progress.push(value);
  }

  start(clock: Clock): void {
    this.#clock = clock;
    const { window, timeout } = this.task;
    if (window) {
      const now = clock.now();
      if (nextOpening(window, now) !== now) return this.#finish({ type: 'deferred', after: WINDOW_RECHECK_MS });
    }
    this.#cancelTimeout = clock.after(timeout, () => {
      this.giveUp('TimeoutError', `"${this.name}" did not answer within ${formatDuration(timeout)}.`);
    });
    const called = this.telemetry ? this.telemetry.around(() => this.#begin()) : this.#begin();
    this.answered = called.then(
      (outcome) => this.#finish(ensured(outcome, this)),
      (thrown: unknown) => this.#finish(this.outcomeOfThrow(thrown)),
    );
  }

  /** Asks the handler to stop. Its answer still counts. */
  abort(name: string, message: string): void {
    (this.#controller ??= new AbortController()).abort(new DOMException(message, name));
  }

  /** Stops waiting for the handler, which makes the attempt unknown. */
  giveUp(name: string, message: string): void {
    this.#finish({ type: 'unknown', error: { name, message } });
    this.abort(name, message);
  }

  contextFor(task: Task): Context {
    return new Context(task, this);
  }

  /** What it means that the handler returned this. Only a schema makes it wait, which would slow every other step. */
  outcomeOf(returned: unknown): Outcome | Promise<Outcome> {
    const awaited = awaitedBy(returned);
    if (awaited) return this.#pendingOn(awaited);
    if (!isForward(this.task.handler)) return { type: 'succeeded' };
    if (this.code.output) {
      return encodeChecked(this.code.output, returned, this.values.types).then(
        (output) => ({ type: 'succeeded', output }),
        (error: unknown) => this.#invalid(error),
      );
    }
    try {
      return { type: 'succeeded', output: encode(returned, this.values.types) };
    } catch (error) {
      return this.#withoutOutput(returned) ?? this.#invalid(error);
    }
  }

  outcomeOfThrow(thrown: unknown): Outcome {
    return outcomeOfThrow(thrown, this.listener.warn);
  }

  #begin(): Promise<Outcome> {
    return this.code.through ? callThroughSite(this) : this.#call();
  }

  async #call(): Promise<Outcome> {
    const { handler } = this.task;
    const call = present(this.code.handlers[handler], `the ${handler} handler of "${this.name}"`);
    return this.outcomeOf(await call(this.contextFor(this.task)));
  }

  /** A handler such as `() => fetch(url)` returns what nobody means to keep, and its effect must not fail for that. */
  #withoutOutput(returned: unknown): Outcome | undefined {
    const kind = tryReading(
      () => (isOfUnknownClass(returned, this.values.types) ? kindOf(returned) : undefined),
      undefined,
    );
    if (kind === undefined || this.code.ensures) return undefined;
    if (isNeeded(this.#definition, this.task.node, this.listener.catalog.definitions())) return undefined;
    this.listener.warn(
      `The output of "${this.name}" of workflow "${this.#definition.name}" is ${kind}, which cannot be stored. No step ` +
        'needs it, so it is stored as undefined. Return plain data or nothing, or list the class in "types".',
    );
    return { type: 'succeeded', output: encode(undefined) };
  }

  #pendingOn({ token, timeout }: AwaitedOutcome): Outcome {
    if (this.#definition.shape[this.task.node]?.kind !== 'read') return { type: 'pending', token, timeout };
    return invalidOutput(
      `"${this.name}" is a read, which cannot return pending(). To wait for news, use a signal step.`,
    );
  }

  #invalid(error: unknown): Outcome {
    return invalidOutput(`The output of "${this.name}" ${messageOf(error)}`);
  }

  #finish(outcome: Outcome): void {
    const late = this.#reported;
    this.#reported = true;
    this.#cancelTimeout?.();
    this.#progress?.close();
    if (!late) this.telemetry?.end(outcome);
    if (!late || ((isEffect(outcome) || outcome.type === 'pending') && isForward(this.task.handler)))
      this.report(outcome, late);
  }
}
