import { UnsafePlanError } from '../errors.js';
import type { Definition, Domain } from '../plan/definition.js';
import { INSIDE } from '../plan/isolate.js';
import { checkName, checkOptions, describeValue, invalidPlan } from '../plan/node.js';
import { accessSetIn, sitedStepsOf } from './access-set.js';
import { rulesOf, type Policy } from './policy.js';
import type { Rules } from './port.js';

export interface DomainOptions {
  /** By name, or as site objects. */
  sites: readonly (string | { readonly name: string })[];
  policy: Policy;
  /** Every policy treats these sites as one, which lets other domains overlap in them. */
  fused?: boolean;
}

/** What a `Domain` is inside. */
export interface DomainDefinition {
  readonly name: string;
  readonly sites: ReadonlySet<string>;
  readonly rules: Rules;
  readonly fused: boolean;
  admit(definition: Definition): void;
}

/** Declares a set of sites under one policy. A workflow joins it with `isolate`. */
export function domain(name: string, options: DomainOptions): Domain {
  checkName(name, 'The name of a domain');
  const owner = `domain "${name}"`;
  checkOptions(options, ['sites', 'policy', 'fused'], owner);
  const { sites: given, policy, fused = false } = options as Partial<Record<keyof DomainOptions, unknown>>;
  if (!Array.isArray(given) || given.length === 0) {
    throw invalidPlan(`The sites of ${owner} must be a list of at least one, but they are ${describeValue(given)}.`);
  }
  const sites = Array.from(given, (site: unknown) => {
    const siteName = typeof site === 'object' && site !== null && 'name' in site ? site.name : site;
    checkName(siteName, `A site of ${owner}`);
    return siteName as string;
  });
  const rules = rulesOf(policy);
  if (!rules) {
    const hint = typeof policy === 'function' ? ' Call it.' : '';
    throw invalidPlan(
      `The policy of ${owner} must be one such as keyLocks(), but it is ${describeValue(policy)}.${hint}`,
    );
  }
  if (typeof fused !== 'boolean')
    throw invalidPlan(`"fused" of ${owner} must be a boolean, not ${describeValue(fused)}.`);

  const declared: DomainDefinition = {
    name,
    sites: new Set(sites),
    rules,
    fused,
    admit(definition) {
      if (!sitedStepsOf(definition).some(({ site }) => declared.sites.has(site))) {
        throw invalidPlan(
          `Workflow "${definition.name}" names the ${owner}, but has no step at its sites (${sites.join(', ')}), ` +
            'so nothing would be isolated. Give its steps a "site".',
        );
      }
      checkAccessSet(declared, definition, unitsOf(definition.domains.map(domainDefinitionOf)));
    },
  };
  const visible = { name, sites: Object.freeze([...declared.sites]) };
  return Object.freeze(Object.defineProperty(visible, INSIDE, { value: declared })) as Domain;
}

export function domainDefinitionOf(of: Domain): DomainDefinition {
  return (of as unknown as { [INSIDE]: DomainDefinition })[INSIDE];
}

/** What policies call a site: by the outermost fused domain that holds it, if any does. */
export type UnitOf = (site: string) => string;

export function unitsOf(domains: readonly DomainDefinition[]): UnitOf {
  const units = new Map<string, string>();
  for (const { sites } of domains.filter(({ fused }) => fused).sort((a, b) => a.sites.size - b.sites.size)) {
    for (const site of sites) units.set(site, [...sites].sort().join('+'));
  }
  return (site) => units.get(site) ?? site;
}

export function checkAccessSet({ name, sites, rules }: DomainDefinition, definition: Definition, unitOf: UnitOf): void {
  const objection = rules.objection?.(accessSetIn(definition, sites, unitOf));
  if (!objection) return;
  throw new UnsafePlanError(`${rules.name} of domain "${name}" cannot protect "${definition.name}". ${objection}`);
}
