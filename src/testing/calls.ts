import type { Fact, Handler, Outcome } from '../core/facts.js';
import { keyOf, makeKey } from '../core/ids.js';
import { itemIndexesOf, type NodeState, type RunState } from '../core/state.js';
import type { Task } from '../core/task.js';
import { present } from '../errors.js';
import type { Fault } from './faults.js';
import type { Verdict } from './outcomes.js';
import { covers, type Step, type Steps } from './steps.js';

/** One task that reached the point of calling its handler. The wait of a sleep or a signal counts as a call of `run`. */
export interface Call {
  readonly step: Step;
  readonly handler: Handler;
  /** Counts this handler's calls from 1, in each item. Unlike an attempt, it goes up after `RetryLater` too. */
  readonly number: number;
  readonly faults: Fault[];
  /** The run had neither passed its point of no return nor begun to abort. */
  readonly cancellable: boolean;
  /** What the handler, or the fault in its place, answered. The coordinator may never have heard it. */
  outcome?: Outcome;
  /** Of a pending call that the test has an outcome for. */
  webhook?: { readonly isDecidedByCallback: boolean; verdict?: Verdict };
  /** It was pending until its timeout. */
  timedOut?: true;
  /** It ended without a wait, and would do so under any fault. */
  isInstant?: boolean;
}

/** The calls of one simulated run and its children, through all crashes, each with the faults that strike it. */
export class Calls {
  readonly all: Call[] = [];
  readonly #latest = new Map<string, Call>();
  /** By idempotency key, which for a child step is also the id of its run. */
  readonly #byKey = new Map<string, Step>();

  constructor(
    private readonly steps: Steps,
    readonly faults: readonly Fault[],
  ) {}

  /** Which step a node of a run is. A task does not say which item or child it is for, so this must come first. */
  register({ started }: RunState, node: NodeState): Step {
    const key = makeKey(started.nonce, node.id);
    const known = this.#byKey.get(key);
    if (known) return known;
    const items = itemIndexesOf(node);
    const step = present(this.steps.inRun(this.parentOf(started.id), node.plan.name ?? '', items), 'a step of a run');
    this.#byKey.set(key, step);
    return step;
  }

  /** The child step that a run belongs to. */
  parentOf(runId: string): Step | undefined {
    return this.#byKey.get(runId);
  }

  /** What a user named, in the run of this child step. */
  within(parent: Step | undefined, { path }: Step): Step {
    const { name = '', items = [] } = path.at(-1) ?? {};
    return present(this.steps.inRun(parent, name, items), 'a step of a run');
  }

  /** A pending call has two answers, and the second is its timeout. */
  noteAnswer(run: RunState, node: NodeState, fact: Fact): void {
    if (fact.type !== 'answered' || fact.outcome.type !== 'unknown' || fact.outcome.error.name !== 'TimeoutError')
      return;
    const { name } = this.register(run, node);
    const call = this.all.findLast(({ step }) => step.name === name);
    if (call?.outcome?.type === 'pending') call.timedOut = true;
  }

  stepOf(task: Task): Step {
    return present(this.#byKey.get(keyOf(task)), 'the step of a task');
  }

  add(step: Step, handler: Handler, cancellable: boolean): Call {
    const number = (this.latest(step, handler)?.number ?? 0) + 1;
    const faults = this.faultsAt(step).filter(
      (fault) => fault.handler === handler && (fault.call === 'every' || fault.call === number),
    );
    const call = { step, handler, number, faults, cancellable };
    this.all.push(call);
    this.#latest.set(handlerOf(call), call);
    return call;
  }

  latest(step: Step, handler: Handler): Call | undefined {
    return this.#latest.get(handlerOf({ step, handler }));
  }

  faultsAt(step: Step): Fault[] {
    return this.faults.filter((fault) => covers(fault.step, step));
  }
}

/** Names one handler of one step in one item. */
export function handlerOf({ step, handler }: Pick<Call, 'step' | 'handler'>): string {
  return `${step.name} ${handler}`;
}

export function suffers(call: Call, type: Fault['type']): boolean {
  return call.faults.some((fault) => fault.type === type);
}
