import { callNow, contextOfTask } from '../core/callback.js';
import type { Fact, Outcome } from '../core/facts.js';
import { keyOf, parseTaskId, runNumberOf } from '../core/ids.js';
import { outputOf } from '../core/outputs.js';
import { nameOf, type RunState } from '../core/state.js';
import type { Task } from '../core/task.js';
import { messageOf, present } from '../errors.js';
import { definitionOf, type Workflow } from '../plan/definition.js';
import type { Inbox, Load, Transport } from '../transport/transport.js';
import { encodeUnlimited, unpack, type Encoded } from '../values/encoding.js';
import { errorInfo } from '../values/error-info.js';
import { checkGiven } from '../worker/validate.js';
import { beginRun } from './begin-run.js';
import type { Coordinator } from './coordinator/coordinator.js';
import type { LiveRun } from './coordinator/cached-run.js';

type News = { type: 'childStuck'; reason: string | undefined } | { type: 'childCommits' };

interface Errand {
  readonly task: Task;
  aborted: boolean;
  child: LiveRun | undefined;
}

/**
 * Carries out the tasks of child steps, and passes all others on. `run` starts the child and waits for its end, and
 * `compensate` undoes it. The child's id is the step's key, so a task can be taken up again after any crash.
 */
export class Children implements Transport {
  readonly #errands = new Map<string, Errand>();
  #coordinator: Coordinator | undefined;
  #inbox: Inbox | undefined;

  constructor(private readonly others: Transport) {}

  get coordinator(): Coordinator {
    return present(this.#coordinator, 'the coordinator of child runs');
  }

  attach(coordinator: Coordinator): void {
    this.#coordinator = coordinator;
  }

  open(inbox: Inbox, logId: string): Promise<void> {
    this.#inbox = inbox;
    return this.others.open(inbox, logId);
  }

  resumed(): void {
    this.others.resumed();
  }

  load(): Load {
    return this.others.load();
  }

  dispatch(task: Task): void {
    if (task.child === undefined) return this.others.dispatch(task);
    const errand = this.#note(task);
    this.#inbox?.claim(task.id, 'coordinator', (granted) =>
      granted ? this.#pursue(errand) : this.#errands.delete(task.id),
    );
  }

  adopt(task: Task, claimedBy: string | undefined): void {
    if (task.child === undefined) return this.others.adopt(task, claimedBy);
    const errand = this.#note(task);
    // Runs resume oldest first, so the child has not yet. If it were cancelled now, it would abort tasks that no
    // transport has adopted, and nobody would hear of that.
    queueMicrotask(() => this.#pursue(errand));
  }

  isMissing(id: string): boolean {
    return this.others.isMissing(id);
  }

  abort(id: string): void {
    const errand = this.#errands.get(id);
    if (!errand) return this.others.abort(id);
    errand.aborted = true;
    if (errand.child) this.#cancel(errand, errand.child);
  }

  /** The tasks of child steps stay in flight, for the next coordinator to adopt. */
  close(grace: number): Promise<void> {
    return this.others.close(grace);
  }

  #note(task: Task): Errand {
    const errand = { task, aborted: false, child: undefined };
    this.#errands.set(task.id, errand);
    return errand;
  }

  #pursue(errand: Errand): void {
    const { coordinator } = this;
    const { id } = errand.task;
    this.#outcomeOf(errand).then(
      (outcome) => {
        this.#errands.delete(id);
        this.#inbox?.report(id, outcome);
      },
      // The child cannot be read, and no outcome may be guessed for it.
      (error: unknown) =>
        coordinator.refusal ?? this.#tellStuck(errand, `Its child run is out of reach: ${messageOf(error)}`),
    );
  }

  async #outcomeOf(errand: Errand): Promise<Outcome> {
    const { coordinator } = this;
    const { task } = errand;
    const id = keyOf(task);
    let number = coordinator.runs.byId.get(id)?.number ?? (await coordinator.journal.find(id));
    if (number === undefined) {
      if (task.handler === 'compensate') return { type: 'succeeded' };
      const { workflow, input: ask } = present(
        coordinator.options.catalog.get(task.plan)?.code[task.node]?.start,
        'a child',
      );
      const definition = definitionOf(workflow as Workflow);
      const { name, version, input: schema } = definition;
      const parent = { number: runNumberOf(parseTaskId(task.id).nonce), id: task.runId, step: task.child ?? '' };
      let input: Encoded;
      try {
        const given = callNow(ask, contextOfTask(task), 'The input of a child');
        input = await checkGiven(schema, given, `The input of workflow "${name}"`);
        coordinator.isolation.checkChild(parent.number, task.node, definition, input);
      } catch (error) {
        return { type: 'refused', error: errorInfo(error) };
      }
      if (errand.aborted) return { type: 'skipped' };
      const listed = present(coordinator.options.catalog.find(name, version), 'the workflow of a child');
      ({ number } = beginRun(coordinator, listed, id, { input, parent, trace: task.trace }));
    }
    return coordinator.withRun(number, (child) => this.#see(errand, child));
  }

  /** Resolves when the child has ended as the task asks. */
  #see(errand: Errand, child: LiveRun): Promise<Outcome> {
    const { coordinator } = this;
    const undoing = errand.task.handler === 'compensate';
    errand.child = child;
    if (errand.aborted) this.#cancel(errand, child);
    return new Promise((resolve) => {
      let mayBeStuck = true;
      const watcher = (facts: readonly Fact[] = []) => {
        const { state } = child;
        if (coordinator.stopped) return;
        if (errand.aborted && facts.some(({ type }) => type === 'committing'))
          this.#tellParent(errand, { type: 'childCommits' });
        if (undoing && state.ended && state.commitDecision === 'commit') {
          coordinator.deliver(child, { type: 'undo' });
        } else if (state.ended) {
          child.watchers?.delete(watcher);
          errand.child = undefined;
          // A later attempt means that the step is stuck in its own right, which the same ending does not change.
          if (mayBeStuck && errand.task.attempt === 1) this.#tellStuck(errand, undefined);
          resolve(undoing ? { type: 'succeeded' } : outcomeOf(state));
        } else if (mayBeStuck || facts.some(({ type }) => type === 'stuck' || type === 'late')) {
          const node = state.nodes.find(({ stuck }) => stuck !== undefined);
          mayBeStuck = node !== undefined;
          // Without its last error, which changes with each retry: the parent's history must stay bounded.
          this.#tellStuck(
            errand,
            node && `Its child run "${child.id}" is stuck on "${nameOf(node)}": ${node.stuck ?? ''}`,
          );
        }
      };
      (child.watchers ??= new Set()).add(watcher);
      watcher();
    });
  }

  #cancel(errand: Errand, child: LiveRun): void {
    const { commitDecision } = child.state;
    if (commitDecision === 'open') this.coordinator.deliver(child, { type: 'cancel' });
    else if (commitDecision === 'commit') this.#tellParent(errand, { type: 'childCommits' });
  }

  #tellStuck(errand: Errand, reason: string | undefined): void {
    this.#tellParent(errand, { type: 'childStuck', reason });
  }

  #tellParent({ task }: Errand, news: News): void {
    const { nonce, node, task: serial } = parseTaskId(task.id);
    const parent = this.coordinator.runs.byNumber.get(runNumberOf(nonce));
    if (parent) this.coordinator.deliver(parent, { ...news, node, task: serial });
  }
}

function outcomeOf(child: RunState): Outcome {
  if (child.commitDecision === 'commit')
    return { type: 'succeeded', output: encodeUnlimited(unpack(outputOf(child.root))) };
  const cause = present(child.error, 'the error of a child run');
  const message = `Run "${child.started.id}" of workflow "${child.started.workflow}" aborted: ${cause.message}`;
  return { type: 'refused', error: { name: 'ChildAbortedError', message, cause } };
}
