import { DEFAULT_MAX_ROUNDS } from './endless-loop.js';
import { optionsFor } from './faults.js';
import type { Failure } from './scenario-runner.js';
import type { SimulateOptions } from './simulate-options.js';
import type { Fixture } from './simulation.js';
import { traceOf } from './trace.js';
import { endedBy } from './waits.js';

/** What `explore` rejects with. */
export class ScenarioError extends Error {
  override readonly name = 'ScenarioError';
  /** The options with which `simulate` plays the scenario again, apart from any stubs, signals and outcomes. */
  readonly replay: SimulateOptions;

  /** `seed` is given if the scenario was found by sampling. */
  constructor(fixture: Fixture, { scenario, recording, verdict, cause }: Failure, seed?: number) {
    const { steps, now, maxRounds } = fixture;
    const timeMatters = steps.all.some((step) => endedBy(step) === 'timer' || step.code?.window);
    const given = (['stubs', 'signals', 'outcomes'] as const).filter((option) => fixture[option].length > 0);
    const toAdd = new Intl.ListFormat('en-GB').format(given);
    const replay = {
      ...(timeMatters && { now: new Date(now).toISOString() }),
      ...(maxRounds !== DEFAULT_MAX_ROUNDS && { maxRounds }),
      ...optionsFor(scenario),
    };
    const size = scenario.length === 1 ? '1 fault' : `${scenario.length || 'no'} faults`;
    const sampled = seed === undefined ? '' : ` (sampled with seed ${seed}, then cut down)`;
    const lines = [
      `Workflow "${steps.definition.name}" goes wrong with ${size}${sampled}:`,
      ...traceOf(recording).map((line) => `  ${line}`),
      verdict,
      `Replay it${toAdd && `, adding the same ${toAdd},`} with simulate(workflow, input, ${JSON.stringify(replay)})`,
    ];
    super(lines.join('\n'), { cause });
    this.replay = replay;
  }
}
