import { isCompensatable } from '../../plan/kinds.js';
import { isOpen, sitesWhere, stands, waitFor } from '../participant.js';
import { checkHold, objectToSelfBlock, policyOf, type Hold, type Policy } from '../policy.js';
import {
  ADMIT,
  type PolicyEvent,
  type Participant,
  type Request,
  type Scheduler,
  type Verdict,
  type Wait,
} from '../port.js';
import { WaitQueue } from '../wait-queue.js';

/**
 * Runs are quasi serializable, and several may work at one site at once. A run waits while two of its sites are linked
 * by runs that have not all finished. `hold` is `'step'` by default.
 */
export function accessGraph(options: { hold?: Hold } = {}): Policy {
  const hold = checkHold(options, 'step', 'accessGraph()');
  return policyOf({
    name: `accessGraph({ hold: '${hold}' })`,
    followsSteps: true,
    family: `accessGraph ${hold}`,
    objection: objectToSelfBlock,
    open: () => new AccessGraph(hold),
  });
}

/** A participant's leave to use its sites. Under `'step'`, its compensations need a second grant. */
interface Grant {
  readonly participant: Participant;
  readonly forUndo: boolean;
  readonly sites: readonly string[];
  /** The sites that it may access more than once. */
  readonly twice: ReadonlySet<string>;
}

interface Group {
  readonly sites: Set<string>;
  readonly unfinished: Set<Grant>;
  /** The participants that made it one group. */
  readonly links: Participant[];
}

class AccessGraph implements Scheduler {
  readonly #waitQueue = new WaitQueue();
  readonly #groups = new Map<string, Group>();
  /** The latest grant of each participant that has not ended. */
  readonly #grants = new Map<Participant, Grant>();
  readonly #ended = new Set<Participant>();
  readonly #emptied = new Set<Group>();

  constructor(private readonly hold: Hold) {}

  ask(participant: Participant, request: Request): Verdict {
    const grant = this.#grantFor(participant, request);
    if (!grant) return ADMIT;
    if (grant.forUndo && participant.accesses.some(isOpen)) return waitFor(participant);
    const around = grant.sites.flatMap((site) => [...(this.#groups.get(site)?.sites ?? [site])]);
    const wait = this.#waitQueue.ahead(participant, around) ?? this.#obstacle(grant);
    if (wait) this.#waitQueue.join(participant);
    return wait ?? ADMIT;
  }

  tell(participant: Participant, event: PolicyEvent): void {
    const next = event.type === 'sent' ? this.#grantFor(participant, event) : undefined;
    if (next) this.#admit(next);
    const grant = this.#grants.get(participant);
    const failed =
      participant.commitDecision === 'abort' && !this.#keeps(participant) && !participant.accesses.some(isOpen);
    if (grant && (participant.ended || (failed && !grant.forUndo))) this.#finish(grant);
    if (!participant.ended) return;
    this.#grants.delete(participant);
    this.#ended.add(participant);
  }

  withdraw(participant: Participant): void {
    this.#waitQueue.leave(participant);
  }

  forget(): Participant[] {
    for (const group of this.#emptied) {
      if (group.unfinished.size > 0) continue;
      for (const site of group.sites) if (this.#groups.get(site) === group) this.#groups.delete(site);
    }
    this.#emptied.clear();
    const isLink = (participant: Participant) =>
      participant.sites.some((site) => this.#groups.get(site)?.links.includes(participant));
    return [...this.#ended].filter((participant) => !isLink(participant) && this.#ended.delete(participant));
  }

  #keeps(participant: Participant): boolean {
    return this.hold === 'run' || participant.backtracks;
  }

  /** The grant that a request would begin, unless it belongs to one that is under way. */
  #grantFor(participant: Participant, { undo }: Request): Grant | undefined {
    const keeps = this.#keeps(participant);
    const forUndo = undo && !keeps;
    if (this.#grants.get(participant)?.forUndo === forUndo) return undefined;
    const accesses = participant.accesses.filter(forUndo ? stands : isOpen);
    const seen = new Set<string>();
    const twice = new Set<string>();
    for (const { site, kind, repeats } of accesses) {
      if (seen.has(site) || repeats || (keeps && isCompensatable(kind))) twice.add(site);
      seen.add(site);
    }
    return { participant, forUndo, sites: sitesWhere(participant, forUndo ? stands : isOpen), twice };
  }

  #obstacle({ sites, twice }: Grant): Wait | undefined {
    const met = new Set<Group>();
    for (const site of sites) {
      const group = this.#groups.get(site);
      for (const other of group?.unfinished ?? []) {
        const shared = other.sites.includes(site) && (twice.has(site) || other.twice.has(site));
        if (shared || (group && met.has(group))) return waitFor(other.participant, site);
      }
      if (group) met.add(group);
    }
    return undefined;
  }

  #admit(grant: Grant): void {
    const { participant, sites } = grant;
    this.#waitQueue.leave(participant);
    this.#grants.set(participant, grant);
    const merged: Group = {
      sites: new Set(sites),
      unfinished: new Set([grant]),
      links: sites.length > 1 ? [participant] : [],
    };
    const [only] = sites.length === 1 ? sites : [];
    const home = only === undefined ? undefined : this.#groups.get(only);
    if (home) return void home.unfinished.add(grant);
    for (const group of new Set(sites.flatMap((site) => this.#groups.get(site) ?? []))) {
      for (const site of group.sites) merged.sites.add(site);
      for (const other of group.unfinished) merged.unfinished.add(other);
      merged.links.push(...group.links);
    }
    for (const site of merged.sites) this.#groups.set(site, merged);
  }

  #finish(grant: Grant): void {
    const group = this.#groups.get(grant.sites[0] ?? '');
    if (group?.unfinished.delete(grant) && group.unfinished.size === 0) this.#emptied.add(group);
  }
}
