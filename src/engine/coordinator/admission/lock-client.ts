import type { Admission } from '../../../core/decision.js';
import { isForward, type Blocker, type Handler } from '../../../core/facts.js';
import { makeStepId } from '../../../core/ids.js';
import { isIrreversible, type RunState, type StepState } from '../../../core/state.js';
import { present } from '../../../errors.js';
import { isBinding, type Arbiter, type Objection } from '../../../isolation/arbiter.js';
import type { Member, Note } from '../../../isolation/member.js';
import { mayBeSent, mayBeUndone, nextPhase, nextPhaseOfUndo } from '../../../isolation/operations.js';
import type { Twin, Twins } from '../../../isolation/twins.js';
import type { Hindrance, Waiting, Waits } from '../../../isolation/waits.js';
import type { ErrorInfo } from '../../../values/error-info.js';
import type { SiteConflicts, LockingRun } from './site-conflicts.js';

export interface StepOfRun<Run> {
  readonly run: Run;
  readonly node: number;
}

/** What the lock clients of one coordinator share. */
export interface SharedLocks<Run> {
  readonly arbiter: Arbiter;
  readonly waits: Waits<StepOfRun<Run>>;
  readonly twins: Twins<StepOfRun<Run>>;
  readonly conflicts: SiteConflicts;
  joinLate(run: Run, state: RunState): Member | undefined;
  tell(member: Member, note: Note): void;
  wait(
    earlier: Waiting<StepOfRun<Run>> | undefined,
    step: StepOfRun<Run>,
    member: Member,
    hindrance: Hindrance,
  ): Waiting<StepOfRun<Run>>;
  unwait(waiting: Waiting<StepOfRun<Run>>): void;
  stop(run: number, error: ErrorInfo): void;
}

/** Up to this many steps are searched for by name without an index. */
const MAX_SCANNED = 8;

/** One run's admission control. It speaks for the run's root, since a child counts as that. */
export class LockClient<Run extends LockingRun> implements Admission {
  readonly root: LockClient<Run>;
  /** Of a root. A run that is undone after its end gets a second one. */
  member: Member | undefined;
  #places: Map<string, number> | undefined;
  #waits: Map<number, Waiting<StepOfRun<Run>>> | undefined;
  #twins: Map<number, Twin<StepOfRun<Run>>> | undefined;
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

  ask(state: RunState, step: StepState, handler: Handler | undefined): 'go' | 'hold' | Blocker {
    const member = this.#memberFor(state);
    if (!member || member.clear || handler === 'commit' || handler === 'abort') return 'go';
    this.#observe(member, state, step);
    const place = this.placeOf(member, step.plan.name);
    const visit = member.visits[place];
    const operation = this.#operationOf(step);
    const phase = visit && member.phases?.get(operation);
    const undo = handler === 'compensate' && !member.joining.course.undo;
    const binds = visit ? isBinding(visit) : isIrreversible(step) && !member.bound && member.phases !== undefined;

    // What is in flight keeps its place. And an effect that came late has got round isolation, and is best undone at once.
    const isNew = undo ? phase === 'done' : phase === undefined || phase === 'refused' || phase === 'returned';
    if (!isNew || (!visit && !binds) || (handler === undefined && member.bound)) return 'go';
    // A step of a child that is about to hear of its cancel.
    if (visit && !undo && !visit.possible) return isForward(handler) ? 'hold' : 'go';

    // A run stays open to a cancel while its first retriable step waits, unless that would delay the commits before it.
    const asked = handler === undefined && member.joining.course.prepares ? undefined : visit;
    const objection = this.locks.arbiter.ask(member, asked, undo, binds);
    if (objection) {
      const repeats = step.item !== undefined || visit?.repeats;
      const request = repeats ? `${member.age} ${handler ?? ''} ${this.prefix}${step.plan.name ?? ''}` : undefined;
      return this.#block(member, step, objection, request);
    }
    if (!member.phases) return 'go';
    this.locks.tell(member, visit && handler ? [undo ? 'undoSent' : 'sent', place, operation] : ['bound']);
    return 'go';
  }

  stepDecided(state: RunState, step: StepState): void {
    const member = this.#memberFor(state);
    if (member) this.#observe(member, state, step);
    this.locks.conflicts.observe(this.run, this.root.run.number, state, step);
    if (this.#blocked) this.#freed?.delete(step.id);
    else if (this.#waits?.has(step.id) || this.#twins?.has(step.id)) (this.#freed ??= new Set()).add(step.id);
    this.#blocked = false;
  }

  /** Call it at the end of each decision. */
  decided(state: RunState): void {
    if (this.#freed) for (const node of this.#freed) this.#free(node);
    this.#freed = undefined;
    const member = this.root === this ? this.#memberFor(state) : undefined;
    if (member?.phases) this.#follow(member, state, true);
    if (!member || !state.ending) return;
    this.locks.tell(member, ['ended']);
    this.member = this.#places = undefined;
  }

  /** -1 for a step that is at none of the sites of the member's domains. */
  placeOf({ visits }: Member, name: string | undefined): number {
    const path = this.prefix + (name ?? '');
    if (visits.length <= MAX_SCANNED) return visits.findIndex(({ step }) => step === path);
    return (this.root.#places ??= new Map(visits.map(({ step }, place) => [step, place]))).get(path) ?? -1;
  }

  #memberFor(state: RunState): Member | undefined {
    if (this.root === this && !this.member && state.commitDecision === 'undo' && !state.ending) {
      this.member = this.locks.joinLate(this.run, state);
    }
    return this.root.member;
  }

  #operationOf(step: StepState): string {
    return this.root === this ? String(step.id) : makeStepId(this.run.number, step.id);
  }

  #observe(member: Member, state: RunState, step: StepState): void {
    const { phases } = member;
    if (!phases) return;
    const place = this.placeOf(member, step.plan.name);
    const operation = this.#operationOf(step);
    const next = member.joining.course.undo ? nextPhaseOfUndo : nextPhase;
    for (let phase; place >= 0 && (phase = next(step, phases.get(operation)));) {
      this.locks.tell(member, [phase, place, operation]);
    }
    if (this.root === this) this.#follow(member, state, false);
  }

  /** Tells of the run's fate, and of the steps that are ruled out. Looking at them all is left to a decision's end. */
  #follow(member: Member, state: RunState, thoroughly: boolean): void {
    const fate = state.commitDecision === 'undo' ? 'commit' : state.commitDecision;
    if (fate === member.fate && !thoroughly) return;
    const { steps, undo } = member.joining.course;
    for (const [place, visit] of member.visits.entries()) {
      const anchor = present(state.statics[steps[place]?.[5] ?? -1], 'the node of an isolated step');
      if (visit.possible && !(undo ? mayBeUndone : mayBeSent)(anchor)) this.locks.tell(member, ['closed', place]);
    }
    if (fate !== member.fate && fate !== 'open') this.locks.tell(member, [fate]);
  }

  /** `request` names what the step asks, if other items of an `each` may ask the same. */
  #block(member: Member, step: StepState, objection: Objection, request: string | undefined): 'hold' | Blocker {
    const { locks, run } = this;
    const { domain } = objection;
    if (objection.type === 'abort') {
      const message = `The domain "${domain}" aborted the run, because ${objection.why}, of run "${objection.on.joining.id}".`;
      locks.stop(member.joining.run, { name: 'IsolationError', message });
      return 'hold';
    }
    this.#blocked = true;
    const ofRun = { run, node: step.id };
    const twin = request === undefined ? undefined : locks.twins.put(this.#twins?.get(step.id), ofRun, request);
    if (twin) (this.#twins ??= new Map()).set(step.id, twin);
    let { on } = objection;
    if (twin && !locks.twins.isFirst(twin)) this.#unwait(step.id);
    else {
      const waiting = locks.wait(this.#waits?.get(step.id), ofRun, member, objection);
      (this.#waits ??= new Map()).set(step.id, waiting);
      on = locks.waits.ahead(waiting)?.member ?? on;
    }
    return on === member ? 'hold' : { run: on.joining.id, domain, site: objection.site, key: objection.key };
  }

  #free(node: number): void {
    this.#unwait(node);
    const twin = this.#twins?.get(node);
    if (!twin) return;
    this.#twins?.delete(node);
    this.locks.twins.remove(twin);
  }

  #unwait(node: number): void {
    const waiting = this.#waits?.get(node);
    if (!waiting) return;
    this.#waits?.delete(node);
    this.locks.unwait(waiting);
  }
}
