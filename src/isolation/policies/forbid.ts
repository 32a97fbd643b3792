import { checkOptions, describeValue, invalidPlan } from '../../plan/node.js';
import { AgeLines } from '../age-line.js';
import { findInstance, type Step } from '../forbid/search.js';
import { checkNames, parseTerm, type Term } from '../forbid/term.js';
import { isOpen, mayCompensate, waitFor } from '../party.js';
import { objectToSelfBlock, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  BY_AGE,
  type Footprint,
  type News,
  type Party,
  type Request,
  type Scheduler,
  type Verdict,
  type Visit,
} from '../port.js';
import { Turnstile } from '../turnstile.js';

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
    objection: (footprint) => objectToSelfBlock(footprint) ?? (undo ? objectToHeldUndo(footprint) : undefined),
    check: (footprints) => checkNames(parsed, footprints),
    open: () => new Forbid(parsed, undo),
  });
}

function objectToHeldUndo({ steps, hasPrepared }: Footprint): string | undefined {
  const undoable = hasPrepared && steps.find(({ kind }) => kind === 'compensatable');
  if (!undoable) return undefined;
  return (
    `The compensation of "${undoable.step}" may have to wait, and that would delay the abort of a prepared step. ` +
    'Use only one of the two kinds, or leave out { undo: true }.'
  );
}

class Forbid implements Scheduler {
  readonly #turnstile = new Turnstile();
  /** Each site's steps that are done, in its order. */
  readonly #placed = new Map<string, Step[]>();
  /** Parties that have had no news, by their plan. Any two of one plan can stand in for the rest. */
  readonly #fresh = new AgeLines<Party>();
  readonly #plans = new Map<Party, string>();
  readonly #begun = new Set<Party>();
  readonly #ended = new Set<Party>();

  constructor(
    private readonly terms: readonly Term[],
    private readonly withUndos: boolean,
  ) {}

  ask(party: Party, { visit, undo }: Request): Verdict {
    if (!visit || (undo && !this.withUndos)) return ADMIT;
    const { site } = visit;
    const open = this.#olderThan(party).flatMap((other) => this.#openSteps(other));
    const rival = open.findLast((step) => step.site === site);
    // A prepared step keeps the site until its run is decided, and an older run must never wait for that.
    if (rival && visit.kind === 'prepared') return waitFor(rival.party, site);
    if (rival) {
      const placed = [...this.#placed.values()].flat().filter((step) => step.party.age <= party.age);
      const own = this.#openSteps(party, visit, undo);
      const first = findInstance(this.terms, placed, stepOf(party, visit, undo), [...own, ...open]);
      if (first) return waitFor(first, site);
    }
    return this.#turnstile.ask(site) ?? ADMIT;
  }

  tell(party: Party, news: News): void {
    if (news.type === 'began') {
      const plan = JSON.stringify([
        party.workflow,
        party.undoes,
        party.visits.map(({ step, site, kind }) => [step, site, kind]),
      ]);
      this.#plans.set(party, plan);
      return this.#fresh.add(plan, party);
    }
    const plan = this.#plans.get(party);
    if (plan !== undefined) this.#fresh.remove(plan, party);
    this.#plans.delete(party);
    if (party.ended) {
      this.#begun.delete(party);
      return void this.#ended.add(party);
    }
    this.#begun.add(party);
    this.#turnstile.tell(party, news, this.withUndos);
    if (news.type === 'done' || news.type === 'cleared' || (news.type === 'undone' && this.withUndos)) {
      const placed = this.#placed.get(news.visit.site) ?? [];
      this.#placed.set(news.visit.site, placed);
      placed.push(stepOf(party, news.visit, news.type === 'undone'));
    }
  }

  /** An ended run goes once no unfinished run comes before it, however indirectly. */
  forget(): Party[] {
    const reached = new Set(this.#begun);
    for (let size = -1; size < reached.size;) {
      size = reached.size;
      for (const steps of this.#placed.values()) {
        const first = steps.findIndex(({ party }) => reached.has(party));
        if (first >= 0) for (const { party } of steps.slice(first)) reached.add(party);
      }
    }
    for (const [site, steps] of this.#placed) {
      this.#placed.set(
        site,
        steps.filter(({ party }) => reached.has(party)),
      );
    }
    return [...this.#ended].filter((party) => !reached.has(party) && this.#ended.delete(party));
  }

  /** Those that have not ended, oldest first. */
  #olderThan({ age }: Party): Party[] {
    const older = [...this.#begun].filter((other) => other.age < age);
    for (const line of this.#fresh.all()) {
      const nearest = line.before(age);
      const next = nearest && line.before(nearest.age);
      older.push(...[nearest, next].filter((other) => other !== undefined));
    }
    return older.sort((a, b) => a.age - b.age);
  }

  /** The steps that a party may still do, but for the one that it asks about. One that repeats counts as two. */
  #openSteps(party: Party, asked?: Visit, undo?: boolean): Step[] {
    return party.visits.flatMap((visit) => {
      const undoable = visit.kind === 'compensatable' && (party.fate !== 'commit' || !visit.steady);
      const isDue = [isOpen(visit), this.withUndos && ((undoable && isOpen(visit)) || mayCompensate(party, visit))];
      return [false, true].flatMap((asUndo, place) => {
        const copies = !isDue[place] ? 0 : visit.repeats ? 2 : Number(visit !== asked || asUndo !== undo);
        return Array.from({ length: copies }, () => stepOf(party, visit, asUndo));
      });
    });
  }
}

function stepOf(party: Party, { step, site }: Visit, undo: boolean): Step {
  return { party, site, name: undo || party.undoes ? `~${step}` : step };
}
