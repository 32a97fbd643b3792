import { isRetriable } from '../plan/kinds.js';
import { EntryGate } from './entry-gate.js';
import { Multimap } from './multimap.js';
import { isNotice, isOpen, showsOutcome, waitFor } from './participant.js';
import { objectToSelfBlock, policyOf, type Policy } from './policy.js';
import {
  ADMIT,
  type PolicyEvent,
  type Participant,
  type Request,
  type Scheduler,
  type Verdict,
  type Wait,
} from './port.js';
import { SiteMutex } from './site-mutex.js';

// What `marks` and `polarized` share. Each run leaves a mark at the sites that it has written, and carries a view of the
// marks that it has met. They differ in which marks may meet in one view.

export type Mark = 'standing' | 'undone';
export type Seen = Record<Mark, boolean>;

export interface Marking {
  readonly name: string;
  /** Whether a refused attempt of a retriable step leaves a mark. */
  readonly marksRetries: boolean;
  /** Of a step at `site`, given what its run has seen of another and that one's mark there. Nothing means admit. */
  checkMark(other: Participant, seen: Seen, here: Mark | undefined, site: string): Wait | 'abort' | undefined;
}

export function markingPolicy(marking: Marking): Policy {
  return policyOf({
    name: marking.name,
    followsSteps: true,
    family: undefined,
    objection: objectToSelfBlock,
    open: () => new Marks(marking),
  });
}

/** The mark agrees with its run's commit decision, and so will never change. */
export function isSettled({ commitDecision }: Participant, mark: Mark): boolean {
  return commitDecision === (mark === 'standing' ? 'commit' : 'abort');
}

const UNSEEN: Seen = { standing: false, undone: false };
const NO_MARKS: ReadonlyMap<Participant, Mark> = new Map();

class Marks implements Scheduler {
  readonly #gate = new EntryGate();
  readonly #siteMutex = new SiteMutex();
  readonly #marks = new Map<string, Map<Participant, Mark>>();
  readonly #views = new Map<Participant, Map<Participant, Seen>>();
  readonly #seenBy = new Multimap<Participant, Participant>();
  readonly #ended = new Set<Participant>();

  constructor(private readonly marking: Marking) {}

  ask(participant: Participant, { access, undo, binds }: Request): Verdict {
    if (!participant.accesses.some(isOpen) && !undo) return ADMIT;
    const outside = this.#gate.has(participant) ? undefined : this.#gate.ask(participant);
    if (outside || this.#gate.isExclusive(participant)) return outside ?? ADMIT;
    const busy = access && this.#siteMutex.ask(access.site);
    if (busy || undo) return busy ?? ADMIT;
    // A notice may come after its run is bound, when an abort could no longer mend what the run has seen.
    const mustFinish = binds
      ? participant.accesses.some((one) => (isRetriable(one.kind) || isNotice(one.kind)) && isOpen(one))
      : access && isNotice(access.kind);
    if (mustFinish) return this.#barrier(participant, access?.site);
    return access && this.#views.has(participant) ? this.#checkMarks(participant, access.site) : ADMIT;
  }

  tell(participant: Participant, event: PolicyEvent): void {
    const exclusive = this.#gate.isExclusive(participant);
    if (event.type !== 'sent' || participant.accesses.some(isOpen)) this.#gate.tell(participant, event);
    if (event.type === 'ended') return this.#end(participant);
    if (exclusive || !('access' in event) || !event.access) return;
    this.#siteMutex.tell(participant, event, true);
    const { site, kind } = event.access;
    if (event.type === 'sent') return event.undo ? undefined : this.#look(participant, site);
    if (!showsOutcome(event.access) || event.type === 'returned' || event.type === 'closed') return;
    if (event.type === 'refused' && isRetriable(kind) && !this.marking.marksRetries) return;
    const marks = this.#marks.get(site) ?? new Map<Participant, Mark>();
    this.#marks.set(site, marks.set(participant, event.type === 'done' ? 'standing' : 'undone'));
  }

  withdraw(participant: Participant): void {
    this.#gate.withdraw(participant);
  }

  /** An ended run is erased once nobody carries a view of it that its commit decision contradicts. */
  forget(): Participant[] {
    const forgotten = [...this.#ended].filter(
      (other) => ![...this.#seenBy.get(other)].some((viewer) => isOutdated(other, this.#views.get(viewer)?.get(other))),
    );
    for (const other of forgotten) {
      this.#ended.delete(other);
      for (const site of other.sites) this.#marks.get(site)?.delete(other);
      for (const viewer of this.#seenBy.get(other)) {
        this.#views.get(viewer)?.delete(other);
        this.#seenBy.remove(other, viewer);
      }
    }
    return forgotten;
  }

  #checkMarks(participant: Participant, site: string): Verdict {
    const view = this.#views.get(participant);
    const marks = this.#marks.get(site) ?? NO_MARKS;
    let verdict = ADMIT;
    for (const other of new Set([...(view?.keys() ?? []), ...marks.keys()])) {
      const found =
        other !== participant && this.marking.checkMark(other, view?.get(other) ?? UNSEEN, marks.get(other), site);
      if (found === 'abort') return abortFor(other);
      if (found) verdict = found;
    }
    return verdict;
  }

  /** A run that must finish may meet only marks that will never change. */
  #barrier(participant: Participant, site: string | undefined): Verdict {
    let verdict = ADMIT;
    for (const [other, seen] of this.#views.get(participant) ?? []) {
      if (isOutdated(other, seen)) return abortFor(other);
      if (other.commitDecision === 'open') verdict = waitFor(other, site);
    }
    for (const [other, mark] of (site === undefined ? undefined : this.#marks.get(site)) ?? NO_MARKS) {
      if (other !== participant && !other.ended && !isSettled(other, mark)) verdict = waitFor(other, site);
    }
    return verdict;
  }

  #look(participant: Participant, site: string): void {
    const view = this.#views.get(participant) ?? new Map<Participant, Seen>();
    this.#views.set(participant, view);
    for (const [other, mark] of this.#marks.get(site) ?? NO_MARKS) {
      if (other === participant) continue;
      view.set(other, { ...(view.get(other) ?? UNSEEN), [mark]: true });
      this.#seenBy.add(other, participant);
    }
  }

  #end(participant: Participant): void {
    for (const other of this.#views.get(participant)?.keys() ?? []) this.#seenBy.remove(other, participant);
    this.#views.delete(participant);
    this.#ended.add(participant);
  }
}

function isOutdated({ commitDecision }: Participant, seen: Seen | undefined): boolean {
  return commitDecision !== 'open' && seen?.[commitDecision === 'commit' ? 'undone' : 'standing'] === true;
}

function abortFor(on: Participant): Verdict {
  const why =
    on.commitDecision === 'abort' ? 'a step that is undone since' : 'a step refused that has been retried since';
  return { type: 'abort', on, why: `it saw ${why}` };
}
