import type { Route } from '../../dispatch/lane.js';
import { fingerprintOf } from '../../plan/catalog.js';

/** What a worker runs. */
export interface Repertoire {
  /** The fingerprints of its definitions. */
  plans: string[];
  /** Without it, the steps of every site and those of none. */
  sites?: string[];
}

/** Workers that run the same share a queue, so none is ever offered what it cannot run. */
export function queueOf({ plans, sites }: Repertoire): string {
  return fingerprintOf(JSON.stringify([plans.toSorted(), sites && [...new Set(sites)].sort()]));
}

export function routesOf(repertoire: Repertoire): (route: Route) => boolean {
  const plans = new Set(repertoire.plans);
  const sites = repertoire.sites && new Set<string | undefined>(repertoire.sites);
  return ({ plan, siteName }) => plans.has(plan) && (!sites || sites.has(siteName));
}
