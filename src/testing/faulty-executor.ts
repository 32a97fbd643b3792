import type { Clock } from '../clock.js';
import { isEffect, type Outcome } from '../core/facts.js';
import type { Task } from '../core/task.js';
import type { Catalog } from '../plan/catalog.js';
import { formatDuration } from '../time/duration.js';
import { lost } from '../transport/transport.js';
import { Execution } from '../worker/execution.js';
import { Executor } from '../worker/executor.js';
import { suffers, type Call } from './calls.js';
import { withStubs, type Stubbed } from './stubs.js';
import type { TimeLock, TimeSkipping } from './time-skipping.js';
import type { Webhooks } from './webhooks.js';

type Report = (outcome: Outcome, late: boolean) => void;

/** The simulated process that an executor is part of. */
export interface Host {
  readonly clock: Clock;
  readonly timeSkipping: TimeSkipping;
  readonly stubs: readonly Stubbed[];
  readonly webhooks: Webhooks;
  /**
   * Goes before each task's id, and so before each key, and before a child's run id. The coordinator's own ids are the
   * same in every simulation, because retry jitter comes from them and a replay must keep its order. Keys must not be:
   * a service would take a second run for a repeat of the first.
   */
  readonly keyPrefix: string;
  /** Notes a call that is about to be made. A process that has crashed makes none. */
  admit(task: Task): Call | undefined;
  cancel(): void;
  crash(): void;
}

const DUPLICATE = 'd';

/** Real executions, with the stubs and the faults of a scenario between them and the coordinator. */
export class FaultyExecutor extends Executor {
  /** By the id under which each handler executes. */
  readonly #executing = new Map<string, { execution: Execution; lock: TimeLock }>();

  constructor(
    catalog: Catalog,
    private readonly host: Host,
  ) {
    super(catalog, host.clock);
  }

  override start(task: Task, report: Report): void {
    const { host } = this;
    const call = host.admit(task);
    if (!call) return;
    host.webhooks.noteCall(call);
    if (suffers(call, 'crashBefore')) return host.crash();

    const answerIsLost = suffers(call, 'lostAnswer');
    const cancelled = suffers(call, 'cancel') ? this.#cancel() : undefined;
    const answer = (outcome: Outcome) => {
      if (suffers(call, 'crashAfter')) host.crash();
      else report(answerIsLost ? lost('its answer never arrived') : outcome, false);
    };
    this.#deliver(task, call, (outcome, late) => {
      if (late) return answerIsLost ? undefined : report(outcome, true);
      call.outcome = outcome;
      if (cancelled) void cancelled.then(() => answer(outcome));
      else answer(outcome);
    });
  }

  override abort(id: string): void {
    this.#abort(this.host.keyPrefix + id);
    this.#abort(this.host.keyPrefix + id + DUPLICATE);
  }

  /**
   * Called only after a crash. A real one would kill the handlers, but here they live on, so they are told to stop and
   * are still waited for: an effect of theirs must not come after its undo.
   */
  override drain(): Promise<void> {
    for (const id of this.#executing.keys()) this.#abort(id);
    return Promise.resolve();
  }

  #abort(id: string): void {
    const executing = this.#executing.get(id);
    if (!executing) return;
    executing.lock.aborted = true;
    executing.execution.abort('AbortError', 'The step has been dropped, and will be undone.');
  }

  /** Resolves once the cancel is in the log. */
  #cancel(): Promise<void> {
    const { host } = this;
    return new Promise((resolve) => {
      host.clock.defer(() => {
        host.cancel();
        host.clock.defer(resolve);
      });
    });
  }

  #deliver(task: Task, call: Call, report: Report): void {
    // Deferred, so that the tasks dispatched with this one start first, as they would beside a real handler.
    const answerInstead = (outcome: Outcome) => this.host.clock.defer(() => report(outcome, false));
    if (suffers(call, 'lostCall')) return answerInstead(lost('it never reached its handler'));
    if (suffers(call, 'refusal')) {
      const message = `"${call.step.name}" was made to refuse.`;
      return answerInstead({ type: 'refused', error: { name: 'Refusal', message } });
    }
    if (!suffers(call, 'duplicate')) return this.#execute(task, call, report);

    let first: Outcome | undefined;
    const gather: Report = (outcome, late) => {
      if (late) report(outcome, true);
      else if (first) report(truerOf(first, outcome), false);
      else first = outcome;
    };
    this.#execute(task, call, gather);
    this.#execute({ ...task, id: task.id + DUPLICATE }, call, gather);
  }

  #execute(task: Task, call: Call, report: Report): void {
    const { timeSkipping, keyPrefix, stubs, clock, webhooks } = this.host;
    const { step } = call;
    // Not by item, so that a handler that hangs does not cost its whole allowance for each.
    const lock = timeSkipping.lock(`${task.plan} ${task.node} ${task.handler}`, task.timeout);
    const id = keyPrefix + task.id;
    const runId = step.path.length > 1 ? keyPrefix + task.runId : task.runId;
    const execution: Execution = new Execution(
      { ...task, id, runId },
      withStubs(step, stubs, task.handler),
      step.name,
      (outcome, late) => {
        this.#executing.delete(id);
        lock.release();
        const context = () => execution.contextFor(execution.task);
        const { types } = execution.values;
        const early =
          outcome.type === 'pending' && webhooks.notePending({ call, token: outcome.token, types, context });
        if (early) void early.then(() => report(outcome, late));
        else report(explained(outcome, lock), late);
      },
      { warn: this.warn, catalog: this.catalog },
    );
    this.#executing.set(id, { execution, lock });
    execution.start(clock);
  }
}

/** One answer for two calls. It must not say that nothing happened if either call may have taken effect. */
function truerOf(first: Outcome, second: Outcome): Outcome {
  return [first, second].find(isEffect) ?? (second.type === 'unknown' ? second : first);
}

/** A timeout of five minutes that strikes after three seconds would be a riddle. */
function explained(outcome: Outcome, { expired, allowance }: TimeLock): Outcome {
  if (!expired || outcome.type !== 'unknown' || outcome.error.name !== 'TimeoutError') return outcome;
  const message = `${outcome.error.message} The simulation waited ${formatDuration(allowance)} of real time for it.`;
  return { type: 'unknown', error: { ...outcome.error, message } };
}
