import { Multimap } from './multimap.js';
import { isRegular, waitFor } from './participant.js';
import type { PolicyEvent, Participant, Wait } from './port.js';
import { WaitQueue } from './wait-queue.js';

/**
 * Lets participants in at their first step, in order of age. One that is not regular is exclusive: it waits until
 * all others at its sites have ended, and then has those to itself, so a policy need know nothing of what it does.
 */
export class EntryGate {
  readonly #waitQueue = new WaitQueue();
  /** Each participant that is in, and whether it is exclusive. */
  readonly #entered = new Map<Participant, boolean>();
  readonly #bySite = new Multimap<string, Participant>();

  has(participant: Participant): boolean {
    return this.#entered.has(participant);
  }

  isExclusive(participant: Participant): boolean {
    return this.#entered.get(participant) ?? !isRegular(participant);
  }

  /** For a participant that is not in yet. `test` is the policy's own, and is put only to the head of the queue. */
  ask(participant: Participant, test?: () => Wait | undefined): Wait | undefined {
    const wait = this.#waitQueue.ahead(participant, participant.sites) ?? this.#occupant(participant) ?? test?.();
    if (wait) this.#waitQueue.join(participant);
    return wait;
  }

  tell(participant: Participant, { type }: PolicyEvent): void {
    if (type === 'sent' && !this.has(participant)) {
      this.#waitQueue.leave(participant);
      this.#entered.set(participant, !isRegular(participant));
      for (const site of participant.sites) this.#bySite.add(site, participant);
    } else if (type === 'ended') {
      this.#entered.delete(participant);
      for (const site of participant.sites) this.#bySite.remove(site, participant);
    }
  }

  withdraw(participant: Participant): void {
    this.#waitQueue.leave(participant);
  }

  #occupant(participant: Participant): Wait | undefined {
    const exclusive = this.isExclusive(participant);
    for (const site of participant.sites) {
      // An exclusive participant is alone at its sites, so the first tells.
      const [other] = this.#bySite.get(site);
      if (other && (exclusive || this.isExclusive(other))) return waitFor(other, site);
    }
    return undefined;
  }
}
