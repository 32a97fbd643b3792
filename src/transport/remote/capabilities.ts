import type { Route } from '../../dispatch/lane.js';
import { fingerprintOf } from '../../plan/catalog.js';

/** What a worker runs. */
export interface Capabilities {
  /** The fingerprints of its definitions. */
  plans: string[];
  /** Without it, the steps of every site and those of none. */
  sites?: string[];
  /** Absent in the first release. It is no part of the queue's name, so old and new workers share their work. */
  protocol?: number;
}

/** Workers that run the same share a queue, so none is ever offered what it cannot run. */
export function queueOf({ plans, sites }: Capabilities): string {
  return fingerprintOf(JSON.stringify([plans.toSorted(), sites && [...new Set(sites)].sort()]));
}

export function routesOf(capabilities: Capabilities): (route: Route) => boolean {
  const plans = new Set(capabilities.plans);
  const sites = capabilities.sites && new Set<string | undefined>(capabilities.sites);
  return ({ plan, siteName }) => plans.has(plan) && (!sites || sites.has(siteName));
}
