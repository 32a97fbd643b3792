import { AgeQueues } from '../age-queue.js';
import { isOpen, mayCompensate, sitesWhere, stands, waitFor } from '../participant.js';
import { checkHold, objectToSelfBlock, policyOf, type Hold, type Policy } from '../policy.js';
import {
  ADMIT,
  BY_AGE,
  type PolicyEvent,
  type Participant,
  type Request,
  type Scheduler,
  type Verdict,
} from '../port.js';

/**
 * All sites see the runs in one order, that in which they started. A run joins the queue of each site that it may use,
 * and works there while it is the first. `hold` is `'run'` by default.
 */
export function siteQueue(options: { hold?: Hold } = {}): Policy {
  const hold = checkHold(options, 'run', 'siteQueue()');
  return policyOf({
    name: `siteQueue({ hold: '${hold}' })`,
    followsSteps: true,
    family: hold === 'run' ? BY_AGE : undefined,
    objection: objectToSelfBlock,
    open: () => new SiteQueue(hold),
  });
}

/** A participant's entry in the queues. Under `'step'`, its compensations take a second one, at the back. */
interface QueueEntry {
  readonly participant: Participant;
  readonly age: number;
  readonly forUndo: boolean;
  readonly sites: Set<string>;
}

class SiteQueue implements Scheduler {
  readonly #queues = new AgeQueues<QueueEntry>();
  readonly #entries = new Map<Participant, QueueEntry>();
  #joined = 0;

  constructor(private readonly hold: Hold) {}

  ask(participant: Participant, { access, undo }: Request): Verdict {
    const entry = this.#entries.get(participant);
    if (!access || !entry) return ADMIT;
    if (undo && !entry.forUndo && !this.#keeps(participant)) return waitFor(participant);
    const ahead = this.#queues.get(access.site)?.before(entry.age);
    return ahead ? waitFor(ahead.participant, access.site) : ADMIT;
  }

  tell(participant: Participant, { type }: PolicyEvent): void {
    if (type === 'began') return this.#join(participant, participant.sites, false);
    const entry = this.#entries.get(participant);
    if (!entry) return;
    const keeps = entry.forUndo || this.#keeps(participant);
    const needed = participant.ended
      ? []
      : sitesWhere(participant, (one) => isOpen(one) || (keeps && mayCompensate(participant, one)));
    for (const site of entry.sites) {
      if (needed.includes(site)) continue;
      entry.sites.delete(site);
      this.#queues.remove(site, entry);
    }
    if (participant.ended) this.#entries.delete(participant);
    else if (!keeps && participant.commitDecision === 'abort' && needed.length === 0)
      this.#join(participant, sitesWhere(participant, stands), true);
  }

  #keeps(participant: Participant): boolean {
    return this.hold === 'run' || participant.backtracks;
  }

  #join(participant: Participant, sites: readonly string[], forUndo: boolean): void {
    const entry = { participant, age: this.#joined++, forUndo, sites: new Set(sites) };
    this.#entries.set(participant, entry);
    for (const site of sites) this.#queues.add(site, entry);
  }
}
