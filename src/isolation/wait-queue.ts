import { AgeQueues } from './age-queue.js';
import { waitFor } from './participant.js';
import type { Participant, Wait } from './port.js';

/** Participants that wait for several sites at once. Younger ones queue behind them, so a steady load starves none. */
export class WaitQueue {
  readonly #bySite = new AgeQueues<Participant>();

  /** The wait for the participant just ahead of this one at any of these sites. */
  ahead(participant: Participant, sites: Iterable<string>): Wait | undefined {
    let wait: Wait | undefined;
    for (const site of sites) {
      const other = this.#bySite.get(site)?.before(participant.age);
      if (other && other.age > (wait?.on.age ?? -1)) wait = waitFor(other, site);
    }
    return wait;
  }

  join(participant: Participant): void {
    for (const site of participant.sites) this.#bySite.add(site, participant);
  }

  leave(participant: Participant): void {
    for (const site of participant.sites) this.#bySite.remove(site, participant);
  }
}
