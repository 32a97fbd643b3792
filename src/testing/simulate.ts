import { checkOptionNames } from '../api/options.js';
import type { HistoryEntry } from '../api/types.js';
import type { Workflow } from '../plan/workflow.js';
import { parseFaults } from './faults.js';
import { withFixture } from './fixture.js';
import type { SimulateOptions } from './simulate-options.js';
import { Simulation, type SimulatedResult } from './simulation.js';
import { Steps } from './steps.js';

/**
 * Runs a workflow once, with the real engine and its real handlers, in memory and on a virtual clock. A run that can
 * never end gives a result with the status `stuck`.
 */
export async function simulate<Input, Output>(
  workflow: Workflow<Input, Output>,
  input: NoInfer<Input>,
  options: SimulateOptions<NoInfer<Input>> = {},
): Promise<{ result: SimulatedResult<Output>; history: HistoryEntry[] }> {
  const steps = new Steps(workflow, 'simulate()');
  checkOptionNames(options, ['now', 'refuse', 'lose', 'stubs', 'signals', 'faults'], 'simulate()');
  const faults = parseFaults(steps, options);
  const { result, history } = await withFixture(steps, input, options, (fixture) =>
    new Simulation(fixture, faults).run(),
  );
  return { result: result as SimulatedResult<Output>, history };
}
