import type { Admission } from '../../../core/decision.js';
import { isForward, type Blocker as StoredBlocker, type Handler } from '../../../core/facts.js';
import { makeStepId } from '../../../core/ids.js';
import { findNode, isIrreversible, maySucceed, type RunState, type StepState } from '../../../core/state.js';
import { present } from '../../../errors.js';
import { isBinding, type AdmissionControl, type Denial } from '../../../isolation/admission-control.js';
import type { CoalescedWaiter, CoalescedWaiters } from '../../../isolation/coalesced-waiters.js';
import { mayBeSent, mayBeUndone, nextPhase, nextPhaseOfUndo } from '../../../isolation/operations.js';
import type { Transaction, Note } from '../../../isolation/transaction.js';
import type { Blocker, Waiter, Waits } from '../../../isolation/waits.js';
import { isRetriable } from '../../../plan/kinds.js';
import type { ErrorInfo } from '../../../values/error-info.js';
import type { SiteConflicts, LockingRun } from './site-conflicts.js';

export interface StepOfRun<Run> {
  readonly run: Run;
  readonly node: number;
}

/** What the lock clients of one coordinator share. */
export interface SharedLocks<Run> {
  readonly admission: AdmissionControl;
  readonly waits: Waits<StepOfRun<Run>>;
  readonly coalesced: CoalescedWaiters<StepOfRun<Run>>;
  readonly conflicts: SiteConflicts;
  beginLate(run: Run, state: RunState): Transaction | undefined;
  tell(transaction: Transaction, note: Note): void;
  wait(
    earlier: Waiter<StepOfRun<Run>> | undefined,
    step: StepOfRun<Run>,
    transaction: Transaction,
    blocker: Blocker,
  ): Waiter<StepOfRun<Run>>;
  unwait(waiter: Waiter<StepOfRun<Run>>): void;
  stop(run: number, error: ErrorInfo): void;
}

/** Up to this many steps are searched for by name without an index. */
const MAX_STEPS_SCANNED = 8;

/** One run's admission control. It speaks for the run's root, since a child counts as that. */
export class LockClient<Run extends LockingRun> implements Admission {
  readonly root: LockClient<Run>;
  /** Of a root. A run that is undone after its end gets a second one. */
  transaction: Transaction | undefined;
  #indexes: Map<string, number> | undefined;
  #waits: Map<number, Waiter<StepOfRun<Run>>> | undefined;
  #coalesced: Map<number, CoalescedWaiter<StepOfRun<Run>>> | undefined;
  /** The step that is being decided on has just been told to wait. */
  #blocked = false;
  /**
   * Steps that waited, and have been decided on without being told to again. They keep their places until the decision is
   * over, since a step may come round a second time before it asks.
   */
  #freed: Set<number> | undefined;

  /** `prefix` is what comes before the names of its steps in those that the root knows them by. */
  constructor(
    private readonly locks: SharedLocks<Run>,
    readonly run: Run,
    parent: LockClient<Run> | undefined,
    readonly prefix: string,
  ) {
    this.root = parent?.root ?? this;
  }

  ask(state: RunState, step: StepState, handler: Handler | undefined): 'go' | 'hold' | StoredBlocker {
    const transaction = this.#transactionFor(state);
    if (!transaction || transaction.clear || handler === 'commit' || handler === 'abort') return 'go';
    this.#observe(transaction, state, step);
    const index = this.indexOf(transaction, step.plan.name);
    const access = transaction.accesses[index];
    const operation = this.#operationOf(step);
    const phase = access && transaction.phases?.get(operation);
    const undo = handler === 'compensate' && !transaction.begin.accessSet.undo;
    const binds = access
      ? isBinding(access)
      : isIrreversible(step) && !transaction.bound && transaction.phases !== undefined;

    // What is in flight keeps its place. And an effect that came late has got round isolation, and is best undone at once.
    const isNew = undo ? phase === 'done' : phase === undefined || phase === 'refused' || phase === 'returned';
    if (!isNew || (!access && !binds) || (handler === undefined && transaction.bound)) return 'go';
    // A step of a child that is about to hear of its cancel.
    if (access && !undo && !access.possible) return isForward(handler) ? 'hold' : 'go';

    // A run stays open to a cancel while its first retriable step waits, unless that would delay the commits before it.
    const asked = handler === undefined && transaction.begin.accessSet.prepares ? undefined : access;
    const denial = this.locks.admission.ask(transaction, asked, undo, binds);
    if (denial) {
      const repeats = step.item !== undefined || access?.repeats;
      const request = repeats ? `${transaction.age} ${handler ?? ''} ${this.prefix}${step.plan.name ?? ''}` : undefined;
      return this.#block(transaction, step, denial, request);
    }
    if (!transaction.phases) return 'go';
    this.locks.tell(transaction, access && handler ? [undo ? 'undoSent' : 'sent', index, operation] : ['bound']);
    return 'go';
  }

  stepDecided(state: RunState, step: StepState): void {
    const transaction = this.#transactionFor(state);
    if (transaction) this.#observe(transaction, state, step);
    this.locks.conflicts.observe(this.run, this.root.run.number, state, step);
    if (this.#blocked) this.#freed?.delete(step.id);
    else if (this.#waits?.has(step.id) || this.#coalesced?.has(step.id)) (this.#freed ??= new Set()).add(step.id);
    this.#blocked = false;
  }

  /** Call it at the end of each decision. */
  decided(state: RunState): void {
    if (this.#freed) for (const node of this.#freed) if (!isYetToAsk(state, node)) this.#free(node);
    if (this.#freed?.size === 0) this.#freed = undefined;
    const transaction = this.root === this ? this.#transactionFor(state) : undefined;
    if (transaction?.phases) this.#follow(transaction, state, true);
    if (!transaction || !state.ending) return;
    this.locks.tell(transaction, ['ended']);
    this.transaction = this.#indexes = undefined;
  }

  /** The step has kept its place, but what it waited for may be out of date. */
  isFreed(node: number): boolean {
    return this.#freed?.has(node) ?? false;
  }

  /** -1 for a step that is at none of the sites of the transaction's domains. */
  indexOf({ accesses }: Transaction, name: string | undefined): number {
    const path = this.prefix + (name ?? '');
    if (accesses.length <= MAX_STEPS_SCANNED) return accesses.findIndex(({ step }) => step === path);
    return (this.root.#indexes ??= new Map(accesses.map(({ step }, index) => [step, index]))).get(path) ?? -1;
  }

  #transactionFor(state: RunState): Transaction | undefined {
    if (this.root === this && !this.transaction && entersLate(state)) {
      this.transaction = this.locks.beginLate(this.run, state);
    }
    return this.root.transaction;
  }

  #operationOf(step: StepState): string {
    return this.root === this ? String(step.id) : makeStepId(this.run.number, step.id);
  }

  #observe(transaction: Transaction, state: RunState, step: StepState): void {
    const { phases } = transaction;
    if (!phases) return;
    const index = this.indexOf(transaction, step.plan.name);
    const operation = this.#operationOf(step);
    const next = transaction.begin.accessSet.undo ? nextPhaseOfUndo : nextPhase;
    for (let phase; index >= 0 && (phase = next(step, phases.get(operation)));) {
      this.locks.tell(transaction, [phase, index, operation]);
    }
    if (this.root === this) this.#follow(transaction, state, false);
  }

  /** Tells of a commit or an abort, and of the steps that are ruled out. A full scan waits for the decision's end. */
  #follow(transaction: Transaction, state: RunState, thoroughly: boolean): void {
    const commitDecision = state.commitDecision === 'undo' ? 'commit' : state.commitDecision;
    if (commitDecision === transaction.commitDecision && !thoroughly) return;
    const { steps, undo } = transaction.begin.accessSet;
    for (const [index, access] of transaction.accesses.entries()) {
      const anchor = present(state.statics[steps[index]?.[5] ?? -1], 'the node of an isolated step');
      if (access.possible && !(undo ? mayBeUndone : mayBeSent)(anchor)) this.locks.tell(transaction, ['closed', index]);
    }
    if (commitDecision !== transaction.commitDecision && commitDecision !== 'open')
      this.locks.tell(transaction, [commitDecision]);
  }

  /** `request` names what the step asks, if other items of an `each` may ask the same. */
  #block(
    transaction: Transaction,
    step: StepState,
    denial: Denial,
    request: string | undefined,
  ): 'hold' | StoredBlocker {
    const { locks, run } = this;
    const { domain } = denial;
    if (denial.type === 'abort') {
      const message = `The domain "${domain}" aborted the run, because ${denial.why}, of run "${denial.on.begin.id}".`;
      locks.stop(transaction.begin.run, { name: 'IsolationError', message });
      return 'hold';
    }
    this.#blocked = true;
    const ofRun = { run, node: step.id };
    const coalescedWaiter =
      request === undefined ? undefined : locks.coalesced.put(this.#coalesced?.get(step.id), ofRun, request);
    if (coalescedWaiter) (this.#coalesced ??= new Map()).set(step.id, coalescedWaiter);
    let { on } = denial;
    if (coalescedWaiter && !locks.coalesced.isFirst(coalescedWaiter)) this.#unwait(step.id);
    else {
      const waiter = locks.wait(this.#waits?.get(step.id), ofRun, transaction, denial);
      (this.#waits ??= new Map()).set(step.id, waiter);
      on = locks.waits.ahead(waiter)?.transaction ?? on;
    }
    return on === transaction ? 'hold' : { run: on.begin.id, domain, site: denial.site, key: denial.key };
  }

  #free(node: number): void {
    this.#freed?.delete(node);
    this.#unwait(node);
    const coalescedWaiter = this.#coalesced?.get(node);
    if (!coalescedWaiter) return;
    this.#coalesced?.delete(node);
    this.locks.coalesced.remove(coalescedWaiter);
  }

  #unwait(node: number): void {
    const waiter = this.#waits?.get(node);
    if (!waiter) return;
    this.#waits?.delete(node);
    this.locks.unwait(waiter);
  }
}

/**
 * After a fold, a retriable step asks only when it comes round again, and a decision may yield before that. If it lost its
 * place, it would wake the next in line, and two such steps would wake each other for as long as they waited.
 */
function isYetToAsk(state: RunState, node: number): boolean {
  const step = state.hasYielded ? findNode(state, node) : undefined;
  return step?.isStep === true && isRetriable(step.kind) && step.task === 0 && maySucceed(step);
}

/** An `undo()`, and a run that was started for a later time, take their turn when they begin. */
function entersLate({ started, root, commitDecision, ending }: RunState): boolean {
  if (ending || commitDecision === 'abort') return false;
  return commitDecision === 'undo' || (started.beginsAt !== undefined && root.status !== 'idle');
}
