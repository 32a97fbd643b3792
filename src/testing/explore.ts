import { checkOptionNames } from '../api/options.js';
import type { Workflow } from '../plan/workflow.js';
import { checkExploreOptions, search, type Exploration } from './exploration.js';
import type { Fault, Scenario } from './faults.js';
import { withFixture } from './fixture.js';
import { furtherFaults } from './further-faults.js';
import { ScenarioError } from './scenario-error.js';
import { scenarioRunner } from './scenario-runner.js';
import { shrink } from './shrink.js';
import type { SimulateOptions } from './simulate-options.js';
import type { SimulatedResult } from './simulation.js';
import { Steps } from './steps.js';
import { endedBy } from './waits.js';

export interface ExploreOptions<Input, Output> extends Pick<
  SimulateOptions<Input>,
  'now' | 'stubs' | 'signals' | 'outcomes' | 'maxRounds'
> {
  /** Called before each scenario, to reset what the handlers act on. */
  setup?: () => unknown;
  /** Called after each scenario. It fails the scenario by throwing, or by returning `false`. */
  check: (result: SimulatedResult<Output>) => unknown;
  /** The most scenarios to try. Default 1,000. */
  budget?: number;
  /** Chooses the sample if there are more scenarios than that. Default 1. */
  seed?: number;
}

/**
 * Simulates a workflow under combinations of refusals, lost calls and answers, duplicates, outcomes that come amiss, a
 * cancel and a crash, the fewest first. Rejects with a `ScenarioError` that tells the smallest scenario to fail, and how to
 * replay it.
 */
export async function explore<Input, Output>(
  workflow: Workflow<Input, Output>,
  input: NoInfer<Input>,
  options: ExploreOptions<NoInfer<Input>, NoInfer<Output>>,
): Promise<Exploration> {
  const steps = new Steps(workflow, 'explore()');
  checkOptionNames(
    options,
    ['setup', 'check', 'now', 'stubs', 'signals', 'outcomes', 'maxRounds', 'budget', 'seed'],
    'explore()',
  );
  const { budget, seed } = checkExploreOptions(options, 'explore()');
  return withFixture(steps, input, options, (fixture) => {
    const runScenario = scenarioRunner(fixture, options.setup, options.check);
    const attempt = async (scenario: Scenario, sampled: boolean) => {
      const { recording, failure } = await runScenario(scenario);
      if (!failure) return furtherFaults(scenario, recording.calls);
      throw sampled
        ? new ScenarioError(fixture, await shrink(failure, runScenario, budget), seed)
        : new ScenarioError(fixture, failure);
    };
    return search({ budget, seed }, attempt, choosesPath);
  });
}

function choosesPath({ type, step }: Fault): boolean {
  return type === 'refusal' || (type === 'lostAnswer' && endedBy(step) === 'signal');
}
