import { Catalog } from '../plan/catalog.js';
import { workflowOf } from '../plan/workflow.js';
import { parseMaxRounds } from './endless-loop.js';
import { parseOutcomes } from './outcomes.js';
import { RealTime } from './real-time.js';
import { parseSignals } from './signals.js';
import { parseNow, type SimulateOptions } from './simulate-options.js';
import type { Fixture } from './simulation.js';
import type { Steps } from './steps.js';
import { parseStubs } from './stubs.js';
import { TimeSkipping } from './time-skipping.js';

/** Gets a workflow ready to be simulated, any number of times, and leaves nothing open afterwards. */
export async function withFixture<Answer>(
  steps: Steps,
  input: unknown,
  options: {
    now?: SimulateOptions['now'];
    stubs?: unknown;
    signals?: unknown;
    outcomes?: unknown;
    maxRounds?: unknown;
  },
  use: (fixture: Fixture) => Promise<Answer>,
): Promise<Answer> {
  const catalog = new Catalog([workflowOf(steps.definition)]);
  const stubs = parseStubs(steps, options.stubs);
  const signals = parseSignals(steps, options.signals);
  const outcomes = parseOutcomes(steps, options.outcomes);
  const maxRounds = parseMaxRounds(options.maxRounds);
  const now = parseNow(options.now);
  const realTime = new RealTime();
  try {
    return await use({
      steps,
      catalog,
      stubs,
      signals,
      outcomes,
      maxRounds,
      input,
      now,
      timeSkipping: new TimeSkipping(realTime),
    });
  } finally {
    realTime.close();
  }
}
