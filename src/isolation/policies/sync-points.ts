import { Lobby } from '../lobby.js';
import { isOpen, mayCompensate, sitesWhere, stands } from '../party.js';
import { checkNoOptions, objectToSelfBlock, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  type News,
  type Party,
  type Request,
  type Scheduler,
  type Verdict,
  type Visit,
  type Wait,
} from '../port.js';

/**
 * The forward steps of runs are serializable, and compensations are not isolated. A run takes each site as it comes to
 * it, and starts to give them back once it has all that it needs. Of runs that wait for each other, one is aborted.
 */
export function syncPoints(): Policy;
export function syncPoints(options?: unknown): Policy {
  checkNoOptions(options, 'syncPoints()');
  return policyOf({
    name: 'syncPoints()',
    followsSteps: true,
    family: 'syncPoints',
    objection: objectToSelfBlock,
    open: () => new SyncPoints(),
  });
}

class SyncPoints implements Scheduler {
  readonly #holders = new Map<string, Party>();
  readonly #lobby = new Lobby();
  /** Parties that have taken a site. */
  readonly #begun = new Set<Party>();

  ask(party: Party, request: Request): Verdict {
    const sites = neededFor(party, request);
    const wait = (this.#begun.has(party) ? undefined : this.#lobby.ahead(party, sites)) ?? this.#taken(party, sites);
    if (wait && sites.length > 1) this.#lobby.join(party);
    return wait ?? ADMIT;
  }

  tell(party: Party, news: News): void {
    const taken = news.type === 'sent' ? neededFor(party, news) : [];
    for (const site of taken) this.#holders.set(site, party);
    if (taken.length > 0) this.#begun.add(party);
    if (taken.length > 1) this.#lobby.leave(party);
    if (party.ended) this.#begun.delete(party);
    // Its synchronization point: it holds every site that it may still go to.
    else if (party.visits.some(({ site, possible }) => possible && this.#holders.get(site) !== party)) return;

    const isBusy = (visit: Visit) =>
      isOpen(visit) || visit.undoing > 0 || (party.backtracks && mayCompensate(party, visit));
    const kept = party.ended ? [] : sitesWhere(party, isBusy);
    for (const site of party.sites) {
      if (this.#holders.get(site) === party && !kept.includes(site)) this.#holders.delete(site);
    }
  }

  withdraw(party: Party): void {
    this.#lobby.leave(party);
  }

  #taken(party: Party, sites: readonly string[]): Wait | undefined {
    for (const site of sites) {
      const on = this.#holders.get(site);
      if (!on || on === party) continue;
      const brief = on.fate === 'abort' && !(on.backtracks && on.visits.some(stands));
      return { type: 'wait', on, site, turn: site, brief };
    }
    return undefined;
  }
}

/** A run that is about to be past aborting takes all that is left, so that it is never caught in a deadlock. */
function neededFor(party: Party, { visit, binds }: Request): string[] {
  if (binds) return sitesWhere(party, isOpen);
  return visit ? [visit.site] : [];
}
