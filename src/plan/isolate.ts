import { childOf, type Definition, type Domain } from './definition.js';
import { describeValue, invalidPlan } from './node.js';

/** A registered symbol, because a module can load a second copy of the package. */
export const INSIDE = Symbol.for('amends.domain');

/** As much of a domain's inside as a plan knows. */
interface Admits {
  /** Throws if the domain cannot protect the workflow. */
  admit(definition: Definition): void;
}

const insideOf = (domain: unknown) => (domain as { [INSIDE]?: Admits } | null | undefined)?.[INSIDE];

/** The domains that a workflow names, and those of its children, since a child counts as its root run. */
export function domainsOf(option: unknown, workflow: string, children: readonly Definition[]): Domain[] {
  const given: unknown[] = option === undefined || option === false ? [] : Array.isArray(option) ? option : [option];
  const stray = given.findIndex((domain) => !insideOf(domain));
  if (stray >= 0) {
    throw invalidPlan(
      `"isolate" of workflow "${workflow}" must be a domain from domain(), a list of them, or false, ` +
        `but it ${Array.isArray(option) ? 'holds' : 'is'} ${describeValue(given[stray])}.`,
    );
  }
  const isolated = children.find(({ domains }) => domains.length > 0);
  if (option === false && isolated) {
    throw invalidPlan(
      `Workflow "${workflow}" says isolate: false, but its child "${isolated.name}" is isolated, and a child counts ` +
        'as its root run. Leave out isolate: false.',
    );
  }
  return [...new Set([...(given as Domain[]), ...children.flatMap(({ domains }) => domains)])];
}

export function checkDomains(definition: Definition): void {
  const { name, domains, code, layout } = definition;
  if (domains.length === 0) return;
  for (const [id, { step }] of code.entries()) {
    if (!step?.touches || domains.some(({ sites }) => sites.includes(step.site ?? ''))) continue;
    throw invalidPlan(
      `"${layout[id]?.name ?? ''}" says what it touches, but its site "${step.site ?? ''}" is in no domain of ` +
        `workflow "${name}", so it would not be isolated. Add the site to a domain, or leave out "touches".`,
    );
  }
  const endless = endlessLoopIn(definition);
  if (endless) {
    throw invalidPlan(
      `The loop ${endless} has max: Infinity, but workflow "${name}" is in a domain, which remembers all that a run ` +
        'has done and may hold other runs up until it ends. Give the loop a max, or take the workflow out of the domain.',
    );
  }
  for (const domain of domains) insideOf(domain)?.admit(definition);
}

function endlessLoopIn(definition: Definition): string | undefined {
  for (const { id, name = '' } of definition.layout) {
    if (definition.code[id]?.loop?.max === Infinity) return `"${name}" of workflow "${definition.name}"`;
    const child = childOf(definition, id);
    const inChild = child && endlessLoopIn(child);
    if (inChild) return inChild;
  }
  return undefined;
}
