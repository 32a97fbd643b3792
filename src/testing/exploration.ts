import { describeValue } from '../plan/node.js';
import { Frontier } from './frontier.js';
import { invalidOption } from './steps.js';

export interface Exploration {
  /** How many were tried. */
  scenarios: number;
  /** Every scenario with up to this many faults, or deviations from one run after another, was among them. */
  completeUpTo: number;
  /** Whether the budget left some scenarios untried. */
  sampled: boolean;
  seed: number;
}

/** The rest of the budget is kept for sampling, which reaches the paths that take many faults. */
const SYSTEMATIC_SHARE = 0.75;

/**
 * Tries scenarios, those with the fewest variations first, and samples once a whole size no longer fits the budget.
 * `attempt` throws if its scenario fails, and otherwise gives the variations that could be added to it.
 */
export async function search<Variation>(
  { budget, seed }: { budget: number; seed: number },
  attempt: (scenario: readonly Variation[], sampled: boolean) => Promise<Iterable<Variation>>,
  choosesPath: (variation: Variation) => boolean = () => false,
): Promise<Exploration> {
  const frontier = new Frontier(budget, seed, choosesPath);
  let scenarios = 0;
  const tryOne = async (scenario: readonly Variation[], sampled: boolean) => {
    scenarios++;
    for (const variation of await attempt(scenario, sampled)) frontier.add([...scenario, variation]);
  };

  let completeUpTo = -1;
  frontier.add([]);
  do {
    for (const scenario of frontier.takeAll()) await tryOne(scenario, false);
    completeUpTo++;
  } while (frontier.size > 0 && scenarios + frontier.size <= budget * SYSTEMATIC_SHARE);

  let largest = completeUpTo;
  while (frontier.size > 0 && scenarios < budget) {
    const scenario = frontier.draw();
    largest = Math.max(largest, scenario.length);
    await tryOne(scenario, true);
  }
  const sampled = frontier.size > 0;
  return { scenarios, completeUpTo: sampled ? completeUpTo : largest, sampled, seed };
}

export function checkExploreOptions(
  options: Partial<Record<'setup' | 'check' | 'budget' | 'seed', unknown>>,
  owner: string,
) {
  const { setup, check, budget = 1000, seed = 1 } = options;
  const refuse = (name: string, wanted: string, given: unknown) =>
    invalidOption(`"${name}" of ${owner} must be ${wanted}, but it is ${describeValue(given)}.`);
  if (typeof check !== 'function') throw refuse('check', 'a function', check);
  if (setup !== undefined && typeof setup !== 'function') throw refuse('setup', 'a function', setup);
  if (!isWhole(budget) || budget < 1) throw refuse('budget', 'a whole number from 1', budget);
  if (!isWhole(seed)) throw refuse('seed', 'a whole number', seed);
  return { budget, seed };
}

function isWhole(value: unknown): value is number {
  return Number.isSafeInteger(value);
}
