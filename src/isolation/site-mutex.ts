import { isPrepared } from '../plan/kinds.js';
import type { PolicyEvent, Participant, Access, Wait } from './port.js';

/** One operation at a time at each site, so that the coordinator knows the order in which the site saw them. */
export class SiteMutex {
  readonly #inFlight = new Map<string, Map<Access, Participant>>();

  ask(site: string): Wait | undefined {
    for (const [{ kind }, on] of this.#inFlight.get(site) ?? []) {
      return { type: 'wait', on, site, resource: site, brief: !isPrepared(kind) };
    }
    return undefined;
  }

  /** `withUndos`: compensations take the mutex too. */
  tell(participant: Participant, event: PolicyEvent, withUndos: boolean): void {
    if (!('access' in event) || !event.access) return;
    const { access } = event;
    const atSite = this.#inFlight.get(access.site) ?? new Map<Access, Participant>();
    if (access.inFlight > 0 || (withUndos && access.undoing > 0)) atSite.set(access, participant);
    else atSite.delete(access);
    if (atSite.size > 0) this.#inFlight.set(access.site, atSite);
    else this.#inFlight.delete(access.site);
  }
}
