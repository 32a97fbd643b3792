import type { Scenario } from './faults.js';
import { furtherFaults } from './further-faults.js';
import type { Failure, ScenarioRunner } from './scenario-runner.js';

/** Makes a sampled failure smaller for as long as it still fails, in at most about `budget` more scenarios. */
export async function shrink(failure: Failure, runScenario: ScenarioRunner, budget: number): Promise<Failure> {
  for await (const scenario of smallerThan(failure.scenario, runScenario)) {
    if (budget-- <= 0) break;
    const smaller = await runScenario(scenario);
    if (smaller.failure) return shrink(smaller.failure, runScenario, budget);
  }
  return failure;
}

/** First with one fault left out, and then with one other fault in place of the last two or more. */
async function* smallerThan(scenario: Scenario, runScenario: ScenarioRunner): AsyncGenerator<Scenario> {
  for (const index of scenario.keys()) yield scenario.toSpliced(index, 1);
  for (let kept = scenario.length - 2; kept > 0; kept--) {
    const start = scenario.slice(0, kept);
    const { recording } = await runScenario(start);
    for (const fault of furtherFaults(start, recording.calls)) yield [...start, fault];
  }
}
