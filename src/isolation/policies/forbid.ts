import { isCompensatable, isPrepared } from '../../plan/kinds.js';
import { checkOptions, describeValue, invalidPlan } from '../../plan/node.js';
import { AgeQueues } from '../age-queue.js';
import { findInstance, type Step } from '../forbid/search.js';
import { checkNames, parseTerm, type Term } from '../forbid/term.js';
import { isOpen, mayCompensate, waitFor } from '../participant.js';
import { objectToSelfBlock, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  BY_AGE,
  type DomainAccessSet,
  type PolicyEvent,
  type Participant,
  type Request,
  type Scheduler,
  type Verdict,
  type Access,
} from '../port.js';
import { SiteMutex } from '../site-mutex.js';

export interface ForbidOptions {
  /** Compensations count as steps too, named `~step`. */
  undo?: boolean;
}

/**
 * Prevents only the kinds of cycle that its terms name, such as `'audit(_,_) transfer(debit,credit)+'`. The presets are
 * `'serializable'`, `'isolate(W)'`, `'compatible(W, …)'` and `'noDoubleCount(L, M)'`. Options come last.
 */
export function forbid(...terms: string[] | [...terms: string[], options: ForbidOptions]): Policy {
  const last = terms.at(-1);
  const [texts, options] = typeof last === 'object' ? [terms.slice(0, -1), last] : [terms, {}];
  checkOptions(options, ['undo'], 'forbid()');
  const undo: unknown = options.undo ?? false;
  if (typeof undo !== 'boolean') throw invalidPlan(`"undo" of forbid() must be a boolean, not ${describeValue(undo)}.`);
  if (texts.length === 0) throw invalidPlan(`forbid() needs at least one term, such as 'serializable'.`);
  const parsed = texts.map((text) => parseTerm(text, undo));
  return policyOf({
    name: `forbid(${texts.map((text) => JSON.stringify(text)).join(', ')}${undo ? ', { undo: true }' : ''})`,
    followsSteps: true,
    family: undo ? undefined : BY_AGE,
    objection: (accessSet) => objectToSelfBlock(accessSet) ?? (undo ? objectToHeldUndo(accessSet) : undefined),
    check: (accessSets) => checkNames(parsed, accessSets),
    open: () => new Forbid(parsed, undo),
  });
}

function objectToHeldUndo({ steps, hasPrepared }: DomainAccessSet): string | undefined {
  const undoable = hasPrepared && steps.find(({ kind }) => isCompensatable(kind));
  if (!undoable) return undefined;
  return (
    `The compensation of "${undoable.step}" may have to wait, and that would delay the abort of a prepared step. ` +
    'Use only one of the two kinds, or leave out { undo: true }.'
  );
}

class Forbid implements Scheduler {
  readonly #siteMutex = new SiteMutex();
  /** Each site's steps that are done, in its order. */
  readonly #placed = new Map<string, Step[]>();
  /** Participants that have only begun, by their plan. Any two of one plan can stand in for the rest. */
  readonly #fresh = new AgeQueues<Participant>();
  readonly #plans = new Map<Participant, string>();
  readonly #begun = new Set<Participant>();
  readonly #ended = new Set<Participant>();

  constructor(
    private readonly terms: readonly Term[],
    private readonly withUndos: boolean,
  ) {}

  ask(participant: Participant, { access, undo }: Request): Verdict {
    if (!access || (undo && !this.withUndos)) return ADMIT;
    const { site } = access;
    const open = this.#olderThan(participant).flatMap((other) => this.#openSteps(other));
    const rival = open.findLast((step) => step.site === site);
    // A prepared step keeps the site until its run is decided, and an older run must never wait for that.
    if (rival && isPrepared(access.kind)) return waitFor(rival.participant, site);
    if (rival) {
      const placed = [...this.#placed.values()].flat().filter((step) => step.participant.age <= participant.age);
      const own = this.#openSteps(participant, access, undo);
      const first = findInstance(this.terms, placed, stepOf(participant, access, undo), [...own, ...open]);
      if (first) return waitFor(first, site);
    }
    return this.#siteMutex.ask(site) ?? ADMIT;
  }

  tell(participant: Participant, event: PolicyEvent): void {
    if (event.type === 'began') {
      const plan = JSON.stringify([
        participant.workflow,
        participant.undoes,
        participant.accesses.map(({ step, site, kind }) => [step, site, kind]),
      ]);
      this.#plans.set(participant, plan);
      return this.#fresh.add(plan, participant);
    }
    const plan = this.#plans.get(participant);
    if (plan !== undefined) this.#fresh.remove(plan, participant);
    this.#plans.delete(participant);
    if (participant.ended) {
      this.#begun.delete(participant);
      return void this.#ended.add(participant);
    }
    this.#begun.add(participant);
    this.#siteMutex.tell(participant, event, this.withUndos);
    if (event.type === 'done' || event.type === 'cleared' || (event.type === 'undone' && this.withUndos)) {
      const placed = this.#placed.get(event.access.site) ?? [];
      this.#placed.set(event.access.site, placed);
      placed.push(stepOf(participant, event.access, event.type === 'undone'));
    }
  }

  /** An ended run goes once no unfinished run comes before it, however indirectly. */
  forget(): Participant[] {
    const reached = new Set(this.#begun);
    for (let size = -1; size < reached.size;) {
      size = reached.size;
      for (const steps of this.#placed.values()) {
        const first = steps.findIndex(({ participant }) => reached.has(participant));
        if (first >= 0) for (const { participant } of steps.slice(first)) reached.add(participant);
      }
    }
    for (const [site, steps] of this.#placed) {
      this.#placed.set(
        site,
        steps.filter(({ participant }) => reached.has(participant)),
      );
    }
    return [...this.#ended].filter((participant) => !reached.has(participant) && this.#ended.delete(participant));
  }

  /** Those that have not ended, oldest first. */
  #olderThan({ age }: Participant): Participant[] {
    const older = [...this.#begun].filter((other) => other.age < age);
    for (const queue of this.#fresh.all()) {
      const nearest = queue.before(age);
      const next = nearest && queue.before(nearest.age);
      older.push(...[nearest, next].filter((other) => other !== undefined));
    }
    return older.sort((a, b) => a.age - b.age);
  }

  /** The steps that a participant may still do, but for the one that it asks about. One that repeats counts as two. */
  #openSteps(participant: Participant, asked?: Access, undo?: boolean): Step[] {
    return participant.accesses.flatMap((access) => {
      const undoable = isCompensatable(access.kind) && (participant.commitDecision !== 'commit' || !access.vital);
      const isDue = [
        isOpen(access),
        this.withUndos && ((undoable && isOpen(access)) || mayCompensate(participant, access)),
      ];
      return [false, true].flatMap((asUndo, index) => {
        const copies = !isDue[index] ? 0 : access.repeats ? 2 : Number(access !== asked || asUndo !== undo);
        return Array.from({ length: copies }, () => stepOf(participant, access, asUndo));
      });
    });
  }
}

function stepOf(participant: Participant, { step, site }: Access, undo: boolean): Step {
  return { participant, site, name: undo || participant.undoes ? `~${step}` : step };
}
