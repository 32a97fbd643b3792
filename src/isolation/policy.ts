import { checkOptions, describeValue, invalidPlan } from '../plan/node.js';
import { strayOptions } from '../values/ignored-options.js';
import type { DomainAccessSet, Rules } from './port.js';

declare const opaque: unique symbol;

/** How a domain keeps its runs apart. */
export interface Policy {
  readonly [opaque]: true;
}

// A registered symbol, because a module can load a second copy of the package.
const RULES = Symbol.for('amends.policy');

export function policyOf(rules: Rules): Policy {
  return Object.freeze(Object.defineProperty({ name: rules.name }, RULES, { value: rules })) as unknown as Policy;
}

export function rulesOf(policy: unknown): Rules | undefined {
  return (policy as { [RULES]?: Rules } | null | undefined)?.[RULES];
}

/** `'run'`: a run keeps a site until it can no longer compensate there. `'step'`: until its steps there are done. */
export type Hold = 'run' | 'step';

export function checkHold(options: { hold?: Hold }, fallback: Hold, owner: string): Hold {
  checkOptions(options, ['hold'], owner);
  const hold: unknown = options.hold ?? fallback;
  if (hold === 'run' || hold === 'step') return hold;
  throw invalidPlan(`"hold" of ${owner} must be 'run' or 'step', but it is ${describeValue(hold)}.`);
}

/** An option that was ignored would leave its user relying on a guarantee that the policy does not give. */
export function checkNoOptions(options: unknown, owner: string): void {
  const [stray] = strayOptions(options, []);
  if (stray !== undefined) throw invalidPlan(`"${stray}" is not an option of ${owner}. It takes none.`);
}

/** The objection of every policy that orders whole sites, where a prepared step holds up all that comes after it. */
export function objectToSelfBlock({ selfBlock }: DomainAccessSet): string | undefined {
  if (!selfBlock) return undefined;
  const [{ step, site }, other] = selfBlock;
  const second = other.step === step ? 'another item or round of it' : `"${other.step}"`;
  return (
    `"${step}" stays prepared at "${site}" while ${second} needs that site, so the run could block itself. ` +
    'Make them one step, or use keyLocks().'
  );
}
