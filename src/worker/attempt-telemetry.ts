import type { Outcome } from '../core/facts.js';
import type { Task } from '../core/task.js';
import { fieldOf, isInstance, messageOf, tryReading } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import type { StepLog } from '../plan/step-types.js';
import { hiderOfCall, type Hider } from '../observability/hider.js';
import { loggable, UNREADABLE, type LogLevel, type SafeLogger } from '../observability/logger.js';
import { idsOf, isTracing, Span } from '../observability/trace.js';
import { errorInfo } from '../values/error-info.js';

const nothing = () => undefined;

export const SILENT: StepLog = Object.freeze({ debug: nothing, info: nothing, warn: nothing, error: nothing });

/** The log and the span of one call of a handler. There is one only if there is a logger or an SDK. */
export class AttemptTelemetry {
  readonly log: StepLog;
  #span: Span | undefined;
  #hider: Hider | undefined;

  constructor(
    private readonly task: Task,
    private readonly definition: Definition,
    private readonly marks: readonly string[],
    logger: SafeLogger | undefined,
  ) {
    const at = (level: LogLevel) => (first: unknown, second?: unknown) =>
      logger?.write(level, () => this.#line(first, second));
    this.log = logger ? { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') } : SILENT;
  }

  around<Result>(call: () => Result): Result {
    const { task, definition } = this;
    if (!isTracing()) return call();
    const { handler, attempt, runId, trace: parent } = task;
    const attributes = { 'run.id': runId, workflow: definition.name, step: this.#step, handler, attempt };
    this.#span = Span.start(`${handler} ${this.#name}`, { kind: 'CONSUMER', parent, attributes });
    return this.#span ? this.#span.around(call) : call();
  }

  end(outcome: Outcome): void {
    const error = outcome.type === 'deferred' || !('error' in outcome) ? undefined : outcome.error;
    const output = 'output' in outcome ? outcome.output : undefined;
    this.#span?.end(
      { outcome: outcome.type },
      error && (() => this.#hide.learnEncoded(output, this.#name).error(error)),
    );
  }

  /** Without the indexes of any items. */
  get #name(): string {
    return this.definition.shape[this.task.node]?.name ?? '';
  }

  get #step(): string {
    return this.task.step ?? this.#name;
  }

  get #hide(): Hider {
    return (this.#hider ??= hiderOfCall(this.marks, this.definition.shape, this.task));
  }

  #line(first: unknown, second: unknown) {
    const hider = this.#hide;
    const hasFields = typeof first === 'object' && first !== null;
    const given = isInstance(first, Error) ? { error: first } : hasFields ? first : {};
    hider.learn(given);
    const own = tryReading(() => Object.keys(given), []).map((name): [string, unknown] => {
      const value = fieldOf(given, name, UNREADABLE);
      return [name, isInstance(value, Error) ? loggable(hider.error(errorInfo(value))) : hider.value(value, name)];
    });
    const { runId, handler, attempt, trace } = this.task;
    const about = { runId, workflow: this.definition.name, step: this.#step, handler, attempt };
    const message: unknown = hasFields ? (second ?? (isInstance(first, Error) ? messageOf(first) : '')) : first;
    return {
      // Twice: they come first, and no field of the handler's can take their place.
      fields: Object.assign({ ...about }, Object.fromEntries(own), about, idsOf(this.#span?.trace ?? trace)),
      message: hider.text(tryReading(() => String(message), UNREADABLE)),
    };
  }
}
