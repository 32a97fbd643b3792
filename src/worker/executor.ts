import type { Lead } from '../../storage/log.js';
import { atMost, systemClock, type Clock } from '../clock.js';
import type { Outcome } from '../core/facts.js';
import type { Task } from '../core/task.js';
import { present } from '../errors.js';
import { misuseWarnerOf, type SafeLogger } from '../observability/logger.js';
import { isTracing } from '../observability/trace.js';
import type { Catalog } from '../plan/catalog.js';
import { DecodedInputs } from '../values/decoded-inputs.js';
import { Execution, type ExecutionListener } from './execution.js';
import { SlotLender, type Slots } from './slot-lender.js';
import { AttemptTelemetry } from './attempt-telemetry.js';

/** The handlers that one process is executing. */
export class Executor implements ExecutionListener {
  onProgress: NonNullable<ExecutionListener['onProgress']> = () => undefined;
  readonly warn: ExecutionListener['warn'];
  readonly inputs = new DecodedInputs();
  readonly #executing = new Map<string, Execution>();
  #lender: SlotLender | undefined;
  #onIdle: (() => void) | undefined;

  constructor(
    readonly catalog: Catalog,
    readonly clock: Clock,
    private readonly logger?: SafeLogger,
    /** Of a coordinator that shares its event loop with these handlers. */
    private readonly lead?: Pick<Lead, 'allowBlocking'>,
  ) {
    this.warn = misuseWarnerOf(logger);
  }

  /** Lets handlers that await a run lend their slots. That goes by real time, so a simulation does without. */
  lendFrom(slots: Slots): void {
    if (this.clock !== systemClock) return;
    // Only to a logger, since a program that gets these warnings may well be right.
    this.#lender = new SlotLender(this.#executing, slots, this.catalog, this.logger && this.warn);
  }

  canRun(task: Task): boolean {
    return this.catalog.get(task.plan)?.code[task.node]?.step !== undefined;
  }

  start(task: Task, report: (outcome: Outcome, late: boolean) => void): void {
    const definition = present(this.catalog.get(task.plan), 'the definition of a task');
    const code = present(definition.code[task.node]?.step, 'the code of a task');
    const { catalog, logger } = this;
    const telemetry =
      logger || isTracing()
        ? new AttemptTelemetry(task, definition, catalog.marks(definition.name), logger)
        : undefined;
    const endAllowance = this.lead?.allowBlocking(task.timeout);
    const finish = (outcome: Outcome, late: boolean) => {
      if (!late) {
        endAllowance?.();
        this.#executing.delete(task.id);
        this.#lender?.ended(execution);
      }
      report(outcome, late);
      if (this.#executing.size === 0) this.#onIdle?.();
    };
    const execution = new Execution(task, code, definition.shape[task.node]?.name ?? '', finish, this, telemetry);
    this.#executing.set(task.id, execution);
    this.#lender?.started();
    execution.start(this.clock);
  }

  abort(id: string): void {
    this.#executing.get(id)?.abort('AbortError', 'The step has been dropped, and will be undone.');
  }

  /** Waits for the handlers to finish. Those still going after `graceMs` are reported as unknown. */
  async drain(graceMs: number): Promise<void> {
    if (this.#executing.size === 0) return;
    await atMost(this.clock, graceMs, new Promise<void>((resolve) => (this.#onIdle = resolve)));
    for (const execution of [...this.#executing.values()]) {
      execution.giveUp('AbortError', 'The process closed while the handler was executing.');
    }
  }
}
