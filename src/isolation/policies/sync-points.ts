import { isOpen, mayCompensate, sitesWhere, stands } from '../participant.js';
import { checkNoOptions, objectToSelfBlock, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  type PolicyEvent,
  type Participant,
  type Request,
  type Scheduler,
  type Verdict,
  type Access,
  type Wait,
} from '../port.js';
import { WaitQueue } from '../wait-queue.js';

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
  readonly #holders = new Map<string, Participant>();
  readonly #waitQueue = new WaitQueue();
  /** Participants that have taken a site. */
  readonly #begun = new Set<Participant>();

  ask(participant: Participant, request: Request): Verdict {
    const sites = neededFor(participant, request);
    const wait =
      (this.#begun.has(participant) ? undefined : this.#waitQueue.ahead(participant, sites)) ??
      this.#taken(participant, sites);
    if (wait && sites.length > 1) this.#waitQueue.join(participant);
    return wait ?? ADMIT;
  }

  tell(participant: Participant, event: PolicyEvent): void {
    const taken = event.type === 'sent' ? neededFor(participant, event) : [];
    for (const site of taken) this.#holders.set(site, participant);
    if (taken.length > 0) this.#begun.add(participant);
    if (taken.length > 1) this.#waitQueue.leave(participant);
    if (participant.ended) this.#begun.delete(participant);
    // Its synchronization point: it holds every site that it may still go to.
    else if (participant.accesses.some(({ site, possible }) => possible && this.#holders.get(site) !== participant))
      return;

    const isBusy = (access: Access) =>
      isOpen(access) || access.undoing > 0 || (participant.backtracks && mayCompensate(participant, access));
    const kept = participant.ended ? [] : sitesWhere(participant, isBusy);
    for (const site of participant.sites) {
      if (this.#holders.get(site) === participant && !kept.includes(site)) this.#holders.delete(site);
    }
  }

  withdraw(participant: Participant): void {
    this.#waitQueue.leave(participant);
  }

  #taken(participant: Participant, sites: readonly string[]): Wait | undefined {
    for (const site of sites) {
      const on = this.#holders.get(site);
      if (!on || on === participant) continue;
      const brief = on.commitDecision === 'abort' && !(on.backtracks && on.accesses.some(stands));
      return { type: 'wait', on, site, resource: site, brief };
    }
    return undefined;
  }
}

/** A run that is about to be past aborting takes all that is left, so that it is never caught in a deadlock. */
function neededFor(participant: Participant, { access, binds }: Request): string[] {
  if (binds) return sitesWhere(participant, isOpen);
  return access ? [access.site] : [];
}
