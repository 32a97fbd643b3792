import { AmendsError } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import { accessSetIn, hasPrepared, sitedStepsOf, type SitedStep } from './access-set.js';
import { checkAccessSet, domainDefinitionOf, unitsOf, type DomainDefinition, type UnitOf } from './domain.js';
import { checkOverlaps } from './overlaps.js';
import type { AccessSet, StoredStep } from './transaction.js';

/** What isolation needs to know of one workflow. */
export interface IsolatedWorkflow {
  /** Its steps at the sites of its domains. */
  readonly steps: readonly SitedStep[];
  readonly accessSet: AccessSet;
}

/** The domains of all the workflows that one engine has loaded. Making it checks that they hold together. */
export class DomainRegistry {
  readonly domains: readonly DomainDefinition[];
  readonly unitOf: UnitOf;
  /** Some workflow is in domains whose policies could deadlock each other. */
  readonly hasMixed: boolean;
  /** Domains whose policy combines with no other, and that such a workflow is in. */
  readonly #incompatible: ReadonlySet<DomainDefinition>;
  readonly #isolated = new Map<Definition, IsolatedWorkflow>();
  readonly #byUnit = new Map<string, DomainDefinition[]>();

  constructor(definitions: readonly Definition[]) {
    this.domains = distinct(definitions.flatMap(({ domains }) => domains.map(domainDefinitionOf)));
    this.unitOf = unitsOf(this.domains);
    for (const domain of this.domains) {
      for (const unit of new Set([...domain.sites].map(this.unitOf))) {
        this.#byUnit.set(unit, [...this.at(unit), domain]);
      }
    }
    for (const definition of definitions) this.#add(definition);
    const unitsUsed = ({ steps }: IsolatedWorkflow) => new Set(steps.map(({ site }) => this.unitOf(site)));
    const used = new Map([...this.#isolated].map(([{ name }, isolated]) => [name, unitsUsed(isolated)]));
    checkOverlaps(this.domains, this.unitOf, used);

    const reached = new Map([...this.#isolated].map(([of, isolated]) => [of, this.over(unitsUsed(isolated))]));
    const mixed = [...reached.values()].filter(spansFamilies);
    this.hasMixed = mixed.length > 0;
    this.#incompatible = new Set(mixed.flat().filter(({ rules }) => rules.family === undefined));
    for (const domain of this.domains) {
      const workflows = [...reached].flatMap(([definition, within]) => (within.includes(domain) ? definition : []));
      for (const definition of workflows) checkAccessSet(domain, definition, this.unitOf);
      domain.rules.check?.(workflows.map((definition) => accessSetIn(definition, domain.sites, this.unitOf)));
    }
  }

  isolatedWorkflowOf(definition: Definition): IsolatedWorkflow | undefined {
    return this.#isolated.get(definition);
  }

  at(unit: string): readonly DomainDefinition[] {
    return this.#byUnit.get(unit) ?? [];
  }

  /** The domains that hold any of these units. */
  over(units: Iterable<string>): DomainDefinition[] {
    const found: DomainDefinition[] = [];
    for (const unit of units) for (const domain of this.at(unit)) if (!found.includes(domain)) found.push(domain);
    return found;
  }

  /** Whether a run in these domains could meet a deadlock with no victim, unless it runs alone at its sites. */
  isMixed(domains: readonly DomainDefinition[]): boolean {
    return this.hasMixed && (spansFamilies(domains) || domains.some((one) => this.#incompatible.has(one)));
  }

  #add(definition: Definition): void {
    const { name, domains, unisolated, code, layout } = definition;
    for (const [id, { step }] of unisolated ? [] : code.entries()) {
      const site = step?.site ?? '';
      const unnamed = this.domains.find((one) => one.sites.has(site) && !domains.some((own) => own.name === one.name));
      if (!unnamed) continue;
      throw new AmendsError(
        'InvalidOptionError',
        `Step "${layout[id]?.name ?? ''}" of workflow "${name}" is at "${site}", a site of the domain ` +
          `"${unnamed.name}", and would get round its isolation. Add that domain to the workflow's "isolate", ` +
          'or say isolate: false.',
      );
    }
    if (domains.length === 0) return;
    const steps = sitedStepsOf(definition).filter(({ site }) => domains.some(({ sites }) => sites.includes(site)));
    const accessSet = { workflow: name, steps: steps.map(stored), prepares: hasPrepared(definition) || undefined };
    this.#isolated.set(definition, { steps, accessSet });
  }
}

export function stored({ step, site, kind, repeats, vital, anchor }: SitedStep): StoredStep {
  return [step, site, kind, repeats ? 1 : 0, vital ? 1 : 0, anchor];
}

function spansFamilies([first, ...others]: readonly DomainDefinition[]): boolean {
  return others.some(({ rules }) => rules.family === undefined || rules.family !== first?.rules.family);
}

/** All that must stay the same while a domain has runs in flight. */
export function signatureOf({ rules, fused }: DomainDefinition): string {
  return fused ? `${rules.name}, fused` : rules.name;
}

/** A function that builds workflows may declare the same domain for each. */
function distinct(domains: readonly DomainDefinition[]): DomainDefinition[] {
  const byName = new Map<string, DomainDefinition>();
  const describe = (one: DomainDefinition) => `${signatureOf(one)} over ${[...one.sites].sort().join(', ')}`;
  for (const domain of domains) {
    const known = byName.get(domain.name) ?? domain;
    byName.set(known.name, known);
    if (describe(known) === describe(domain)) continue;
    throw new AmendsError(
      'InvalidOptionError',
      `Two domains are named "${known.name}": ${describe(known)}, and ${describe(domain)}. Declare it once, and share it.`,
    );
  }
  return [...byName.values()];
}
