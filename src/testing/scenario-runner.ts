import { isForward } from '../core/facts.js';
import { messageOf } from '../errors.js';
import type { Call } from './calls.js';
import type { Scenario } from './faults.js';
import { Simulation, type Recording, type SimulatedResult, type Fixture } from './simulation.js';

export interface Failure {
  scenario: Scenario;
  recording: Recording;
  /** What is wrong, as a sentence. */
  verdict: string;
  cause: unknown;
}

/** Runs one scenario between a user's `setup` and `check`. */
export type ScenarioRunner = (scenario: Scenario) => Promise<{ recording: Recording; failure?: Failure }>;

export function scenarioRunner<Output>(
  fixture: Fixture,
  setup: (() => unknown) | undefined,
  check: (result: SimulatedResult<Output>) => unknown,
): ScenarioRunner {
  return async (scenario) => {
    await setup?.();
    const recording = await new Simulation(fixture, scenario).run();
    const fail = (verdict: string, cause?: unknown) => ({
      recording,
      failure: { scenario, recording, verdict, cause },
    });

    if (recording.endless) return fail(recording.endless.message, recording.endless);
    const broken = recording.hopeless.find(mustSucceed);
    if (broken) {
      const { step, handler, outcome, webhook } = broken;
      const hint = outcome?.type === 'pending' && !webhook ? ' It is pending, and "outcomes" has nothing for it.' : '';
      const verdict = `The ${handler} handler of "${step.name}" must succeed in the end, and never does.${hint}`;
      return fail(verdict, outcome && 'error' in outcome ? outcome.error : undefined);
    }
    try {
      const verdict = await check(recording.result as SimulatedResult<Output>);
      return verdict === false ? fail('The check returned false.') : { recording };
    } catch (error) {
      return fail(`The check failed: ${messageOf(error)}`, error);
    }
  };
}

function mustSucceed({ step, handler }: Call): boolean {
  return !isForward(handler) || !step.canGiveUp;
}
