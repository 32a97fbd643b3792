import { checkOptionNames } from '../api/options.js';
import type { Workflow } from '../plan/workflow.js';
import { cutDown } from './cut-down.js';
import { checkExploreOptions, search, type Exploration } from './exploration.js';
import type { Fault, Scenario } from './faults.js';
import { furtherFaults } from './further-faults.js';
import { judgeOf } from './judge.js';
import { ScenarioError } from './scenario-error.js';
import type { SimulateOptions } from './simulate-options.js';
import type { SimulatedResult } from './simulation.js';
import { Steps } from './steps.js';
import { withSubject } from './subject.js';

export interface ExploreOptions<Input, Output> extends Pick<SimulateOptions<Input>, 'now' | 'stubs' | 'signals'> {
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
 * Simulates a workflow under combinations of refusals, lost calls and answers, duplicates, a cancel and a crash, the
 * fewest first. Rejects with a `ScenarioError` that tells the smallest scenario to fail, and how to replay it.
 */
export async function explore<Input, Output>(
  workflow: Workflow<Input, Output>,
  input: NoInfer<Input>,
  options: ExploreOptions<NoInfer<Input>, NoInfer<Output>>,
): Promise<Exploration> {
  const steps = new Steps(workflow, 'explore()');
  checkOptionNames(options, ['setup', 'check', 'now', 'stubs', 'signals', 'budget', 'seed'], 'explore()');
  const { budget, seed } = checkExploreOptions(options, 'explore()');
  return withSubject(steps, input, options, (subject) => {
    const judge = judgeOf(subject, options.setup, options.check);
    const attempt = async (scenario: Scenario, sampled: boolean) => {
      const { played, failure } = await judge(scenario);
      if (!failure) return furtherFaults(scenario, played.calls);
      throw sampled
        ? new ScenarioError(subject, await cutDown(failure, judge, budget), seed)
        : new ScenarioError(subject, failure);
    };
    return search({ budget, seed }, attempt, choosesPath);
  });
}

function choosesPath({ type, step }: Fault): boolean {
  return type === 'refusal' || (type === 'lostAnswer' && step.kind === 'signal');
}
