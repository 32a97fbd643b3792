import { checkOptionNames } from '../api/options.js';
import type { HistoryEntry } from '../api/types.js';
import type { Workflow } from '../plan/workflow.js';
import { checkHasOutcome, parseFaults } from './faults.js';
import { withFixture } from './fixture.js';
import type { SimulateOptions } from './simulate-options.js';
import { Simulation, type SimulatedResult } from './simulation.js';
import { Steps } from './steps.js';

/**
 * Runs a workflow once, with the real engine and its real handlers, in memory and on a virtual clock. A run that can
 * never end gives a result with the status `stuck`, but a loop that goes on and on rejects with `EndlessLoopError`.
 */
export async function simulate<Input, Output>(
  workflow: Workflow<Input, Output>,
  input: NoInfer<Input>,
  options: SimulateOptions<NoInfer<Input>> = {},
): Promise<{ result: SimulatedResult<Output>; history: HistoryEntry[] }> {
  const steps = new Steps(workflow, 'simulate()');
  checkOptionNames(
    options,
    ['now', 'refuse', 'lose', 'stubs', 'signals', 'outcomes', 'faults', 'maxRounds'],
    'simulate()',
  );
  const faults = parseFaults(steps, options);
  const { result, history, endless } = await withFixture(steps, input, options, (fixture) => {
    for (const fault of faults) checkHasOutcome(fault, fixture.outcomes);
    return new Simulation(fixture, faults).run();
  });
  if (endless) throw endless;
  return { result: result as SimulatedResult<Output>, history };
}
