import { AmendsError } from '../errors.js';
import type { DomainDefinition, UnitOf } from './domain.js';
import { Multimap } from './multimap.js';
import { UnionFind } from './union-find.js';

type Vertex = DomainDefinition | string;

/**
 * Each domain keeps only its own sites free of cycles. That makes the whole free of them if every workflow fits in one
 * outermost domain, and those overlap in no ring. `used` has the units of each isolated workflow.
 */
export function checkOverlaps(
  domains: readonly DomainDefinition[],
  unitOf: UnitOf,
  used: ReadonlyMap<string, ReadonlySet<string>>,
): void {
  checkFused(domains.filter(({ fused }) => fused));
  const units = new Map(domains.map((domain) => [domain, new Set([...domain.sites].map(unitOf))]));
  const unitsOf = (domain: DomainDefinition) => [...(units.get(domain) ?? [])];
  const holds = (domain: DomainDefinition, wanted: readonly string[]) =>
    wanted.every((one) => units.get(domain)?.has(one));

  const linked = new UnionFind<Vertex>();
  for (const domain of domains) for (const unit of unitsOf(domain)) linked.merge(domain, unit);
  for (const [first = '', ...others] of used.values()) for (const unit of others) linked.merge(first, unit);
  const fragile = new Set(domains.flatMap((domain) => (domain.rules.anyLayout ? [] : linked.find(domain))));

  for (const [workflow, [...wanted]] of used) {
    if (!fragile.has(linked.find(wanted[0] ?? '')) || domains.some((one) => holds(one, wanted))) continue;
    throw refuse(
      `Workflow "${workflow}" spans ${wanted.map((unit) => `"${unit}"`).join(', ')}, and no one domain holds them all, ` +
        'so no policy would see a cycle through it. Declare a domain over all of them.',
    );
  }

  const tops: DomainDefinition[] = [];
  for (const domain of domains.toSorted((a, b) => unitsOf(b).length - unitsOf(a).length)) {
    if (fragile.has(linked.find(domain)) && !tops.some((top) => holds(top, unitsOf(domain)))) tops.push(domain);
  }
  const forest = new Multimap<Vertex, Vertex>();
  for (const top of tops) {
    for (const unit of unitsOf(top)) {
      const path = pathBetween(forest, top, unit);
      if (path) throw ringError(path);
      forest.add(top, unit);
      forest.add(unit, top);
    }
  }
}

function checkFused(fused: readonly DomainDefinition[]): void {
  for (const a of fused) {
    for (const b of fused) {
      const shared = [...a.sites].filter((site) => b.sites.has(site)).length;
      if (shared === 0 || shared === Math.min(a.sites.size, b.sites.size)) continue;
      throw refuse(
        `The fused domains "${a.name}" and "${b.name}" overlap. One must hold the other, or share no site with it.`,
      );
    }
  }
}

function pathBetween(forest: Multimap<Vertex, Vertex>, from: Vertex, to: Vertex, last?: Vertex): Vertex[] | undefined {
  if (from === to) return [to];
  for (const next of forest.get(from)) {
    const rest = next === last ? undefined : pathBetween(forest, next, to, from);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

/** The path goes from a domain to a site, through a domain and a site by turns. */
function ringError(path: readonly Vertex[]): AmendsError {
  const ring = [...path, ...path.slice(0, 1)].map((at) =>
    typeof at === 'string' ? `site "${at}"` : `domain "${at.name}"`,
  );
  return refuse(
    `These domains overlap in a ring, and runs could form a cycle round it that none of them sees: ${ring.join(' – ')}. ` +
      'Declare one domain over all their sites, or a fused one over those that they share.',
  );
}

function refuse(message: string): AmendsError {
  return new AmendsError('InvalidOptionError', message);
}
