import { callNow, contextOfTask } from '../core/callback.js';
import { readingOf } from '../core/defaults.js';
import { mayMakeStuck, type Fact, type Outcome } from '../core/facts.js';
import { keyOf, nextSpareId, parseTaskId, runNumberOf } from '../core/ids.js';
import { outputOf } from '../core/outputs.js';
import { KEEP_ELSEWHERE, MAX_GATHERED_BYTES } from '../core/size-limits.js';
import { nameOf, type RunState } from '../core/state.js';
import type { Task } from '../core/task.js';
import { messageOf, present } from '../errors.js';
import { definitionOf, type Definition, type Workflow } from '../plan/definition.js';
import type { Inbox, Load, Transport } from '../transport/transport.js';
import { bytesOfPacked, encodeUnlimited, unpack, type Encoded } from '../values/encoding.js';
import { errorInfo } from '../values/error-info.js';
import { invalidOutput } from '../worker/endings.js';
import { checkGiven } from '../worker/validate.js';
import type { EngineContext } from './context.js';
import type { Send } from './coordinator/coordinator.js';
import type { Run } from './run.js';
import type { Starter } from './starter.js';

type News =
  { type: 'childStuck'; reason: string | undefined } | { type: 'childNamed'; id: string } | { type: 'childCommits' };

/** After a child could not be read. */
const READ_AGAIN_MS = 10_000;

/** The task of a child step, from its dispatch to its report. */
interface ChildTask {
  readonly task: Task;
  aborted: boolean;
  /** The child's number, while the task waits for it. */
  child: number | undefined;
}

/**
 * Carries out the tasks of child steps, and passes all others on. `run` starts the child and waits for its end, and
 * `compensate` undoes it. The child's id follows from its parent's facts, so a task can be taken up again after any
 * crash. A user can choose any id, so a run counts as the child only if its own start names that parent.
 */
export class Children implements Transport {
  readonly #tasks = new Map<string, ChildTask>();
  #inbox: Inbox | undefined;

  /** `isCarriedOut` is false for a task of a child step that is passed on like any other. */
  constructor(
    private readonly engine: EngineContext,
    private readonly starter: Starter,
    private readonly others: Transport,
    private readonly isCarriedOut: (task: Task) => boolean = () => true,
  ) {}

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
    if (task.child === undefined || !this.isCarriedOut(task)) return this.others.dispatch(task);
    const own = this.#note(task);
    this.#inbox?.claim(task.id, 'coordinator', (granted) =>
      granted ? this.#pursue(own) : this.#tasks.delete(task.id),
    );
  }

  adopt(task: Task, claimedBy: string | undefined): void {
    if (task.child === undefined || !this.isCarriedOut(task)) return this.others.adopt(task, claimedBy);
    const own = this.#note(task);
    this.#pursue(own);
  }

  isMissing(id: string): boolean {
    return this.others.isMissing(id);
  }

  abort(id: string): void {
    const own = this.#tasks.get(id);
    if (!own) return this.others.abort(id);
    own.aborted = true;
    if (own.child !== undefined) this.#withChild(own, own.child, cancelIfOpen);
  }

  /** The tasks of child steps stay in flight, for the next coordinator to adopt. */
  close(graceMs: number): Promise<void> {
    return this.others.close(graceMs);
  }

  #note(task: Task): ChildTask {
    const own = { task, aborted: false, child: undefined };
    this.#tasks.set(task.id, own);
    return own;
  }

  #pursue(own: ChildTask): void {
    const { id } = own.task;
    this.#outcomeOf(own).then(
      (outcome) => {
        this.#tasks.delete(id);
        this.#inbox?.report(id, outcome);
      },
      (error: unknown) => {
        this.#outOfReach(own, error);
        const { clock, coordinator } = this.engine;
        const again = () => coordinator.closedBy ?? this.#pursue(own);
        if (!coordinator.closedBy) clock.after(READ_AGAIN_MS, again, { background: true });
      },
    );
  }

  /** The child cannot be read, and no outcome may be guessed for it. */
  #outOfReach(own: ChildTask, error: unknown): void {
    if (!this.engine.coordinator.closedBy) this.#tellStuck(own, `Its child run is out of reach: ${messageOf(error)}`);
  }

  async #outcomeOf(own: ChildTask): Promise<Outcome> {
    const { task } = own;
    for (let id = task.childId ?? keyOf(task); ;) {
      const follow = (child: Run, send: Send) => this.#follow(own, child, send);
      // The wait for the child is wrapped, since the id must not stay claimed for that long.
      const found = await this.starter.withId<number | Outcome | { wait: Promise<Outcome> } | 'taken'>(id, (owner) => {
        if (!owner) return this.#start(own, id);
        const { run, send } = owner;
        return run.state.started.parent?.number === parentOf(task) ? { wait: follow(run, send) } : 'taken';
      });
      if (typeof found === 'number') return this.engine.coordinator.withRun(found, follow);
      if (found !== 'taken') return 'wait' in found ? found.wait : found;
      // The new id is logged before a child has it. So a step whose id is another's has had no child to undo.
      if (task.handler === 'compensate') return { type: 'succeeded' };
      id = nextSpareId(id);
      await this.#sendToParent(own, { type: 'childNamed', id });
    }
  }

  /** Resolves to the child's number, or to the task's outcome if there is to be no child. */
  async #start(own: ChildTask, id: string): Promise<number | Outcome> {
    const { coordinator, catalog } = this.engine;
    const { task } = own;
    if (task.handler === 'compensate') return { type: 'succeeded' };
    const { code, values } = present(catalog.get(task.plan), 'the definition of a parent');
    const { workflow, input: ask } = present(code[task.node]?.start, 'a child');
    const definition = definitionOf(workflow as Workflow);
    const { name, version, input: schema } = definition;
    const parent = { number: parentOf(task), id: task.runId, step: task.child ?? '', root: task.root };
    let input: Encoded;
    try {
      const given = callNow(ask, contextOfTask(task, values), 'The input of a child');
      input = await checkGiven(schema, given, `The input of workflow "${name}"`, definition.values.types);
      coordinator.checkChild(parent.number, task.node, definition, input);
    } catch (error) {
      return { type: 'refused', error: errorInfo(error) };
    }
    if (own.aborted) return { type: 'skipped' };
    const listed = present(catalog.find(name, version), 'the workflow of a child');
    return this.starter.begin(listed, id, { input, parent, trace: task.trace }).number;
  }

  /** Resolves when the child has ended as the task asks. Call it inside `withRun`. */
  #follow(own: ChildTask, child: Run, send: Send): Promise<Outcome> {
    const undoing = own.task.handler === 'compensate';
    const undoIfCommitted = ({ state }: Run, sendNow: Send) =>
      isCommitted(state) && sendNow({ type: 'undo', cause: own.task.cause });
    own.child = child.number;
    if (own.aborted) cancelIfOpen(child, send);
    if (undoing) undoIfCommitted(child, send);
    return new Promise((resolve) => {
      let mayBeStuck = true;
      let toldOfCommit = undoing;
      const decided = (state: RunState, facts: readonly Fact[]) => {
        if (!toldOfCommit && !state.ended && state.commitDecision === 'commit') {
          toldOfCommit = true;
          this.#tellParent(own, { type: 'childCommits' });
        }
        if (undoing && isCommitted(state)) {
          this.#withChild(own, child.number, undoIfCommitted);
        } else if (state.ended) {
          unsubscribe();
          own.child = undefined;
          // A later attempt means that the step is stuck in its own right, which the same ending does not change.
          if (mayBeStuck && own.task.attempt === 1) this.#tellStuck(own, undefined);
          resolve(undoing ? { type: 'succeeded' } : outcomeOf(state, child.definition));
        } else if (mayBeStuck || facts.some(mayMakeStuck)) {
          const node = state.nodes.find(({ stuck }) => stuck !== undefined);
          mayBeStuck = node !== undefined;
          // Without its last error, which changes with each retry: the parent's history must stay bounded.
          this.#tellStuck(
            own,
            node && `Its child run "${child.id}" is stuck on "${nameOf(node)}": ${node.stuck ?? ''}`,
          );
        }
      };
      const unsubscribe = this.engine.coordinator.subscribeToRun(child.number, { decided });
      decided(child.state, []);
    });
  }

  #withChild(own: ChildTask, child: number, use: (child: Run, send: Send) => unknown): void {
    this.engine.coordinator.withRun(child, use).catch((error: unknown) => this.#outOfReach(own, error));
  }

  #tellStuck(own: ChildTask, reason: string | undefined): void {
    this.#tellParent(own, { type: 'childStuck', reason });
  }

  /** A parent that cannot be read has no task in flight, and so no use for the news. */
  #tellParent(own: ChildTask, news: News): void {
    this.#sendToParent(own, news).catch(() => undefined);
  }

  #sendToParent({ task }: ChildTask, news: News): Promise<unknown> {
    const { node, task: serial } = parseTaskId(task.id);
    return this.engine.coordinator.withRun(parentOf(task), (_parent, send) => send({ ...news, node, task: serial }));
  }
}

const parentOf = (task: Task) => runNumberOf(parseTaskId(task.id).nonce);
const isCommitted = (run: RunState) => run.ended && run.commitDecision === 'commit';
const cancelIfOpen = ({ state }: Run, send: Send) => state.commitDecision === 'open' && send({ type: 'cancel' });

function outcomeOf(child: RunState, definition: Definition | undefined): Outcome {
  if (child.commitDecision === 'commit') {
    const packed = outputOf(child.root, readingOf(child, definition));
    if (typeof packed === 'string') return { type: 'succeeded', output: packed };
    if (bytesOfPacked(packed) <= MAX_GATHERED_BYTES)
      return { type: 'succeeded', output: encodeUnlimited(unpack(packed, 'asStored')) };
    return invalidOutput(
      `The output of the child run "${child.started.id}" passes the limit of 64 MiB. ${KEEP_ELSEWHERE}`,
    );
  }
  const cause = present(child.error, 'the error of a child run');
  const message = `Run "${child.started.id}" of workflow "${child.started.workflow}" aborted: ${cause.message}`;
  return { type: 'refused', error: { name: 'ChildAbortedError', message, cause } };
}
