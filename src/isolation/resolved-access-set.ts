import { isCompensatable } from '../plan/kinds.js';
import type { DomainDefinition } from './domain.js';
import type { DomainRegistry } from './domain-registry.js';
import type { PlannedAccess } from './port.js';
import type { AccessSet } from './transaction.js';

/** An access set, divided among the domains that are loaded. All the runs of a workflow share it. */
export interface ResolvedAccessSet {
  readonly planned: readonly PlannedAccess[];
  readonly perDomain: readonly { readonly domain: DomainDefinition; readonly sites: readonly string[] }[];
  readonly mixed: boolean;
  readonly backtracks: boolean;
  readonly followsSteps: boolean;
}

export function resolveAccessSet({ steps, prepares }: AccessSet, registry: DomainRegistry): ResolvedAccessSet {
  const planned = steps.map(([step, site, kind, repeats, vital]): PlannedAccess => {
    return { step, site: registry.unitOf(site), kind, repeats: repeats === 1, vital: vital === 1 };
  });
  const sites = [...new Set(planned.map(({ site }) => site))];
  const domains = registry.over(sites);
  const mixed = registry.isMixed(domains);
  return {
    planned,
    perDomain: domains.map((domain) => ({
      domain,
      sites: domains.length === 1 ? sites : sites.filter((site) => registry.at(site).includes(domain)),
    })),
    mixed,
    backtracks: mixed || planned.some(({ kind, vital }) => isCompensatable(kind) && (!vital || prepares)),
    followsSteps: domains.some(({ rules }) => rules.followsSteps),
  };
}
