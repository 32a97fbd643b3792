import { checkOptionNames } from '../api/options.js';
import { messageOf } from '../errors.js';
import { Catalog } from '../plan/catalog.js';
import { describeValue } from '../plan/node.js';
import { workflowOf, type Workflow } from '../plan/workflow.js';
import { parseMaxRounds } from './endless-loop.js';
import { checkExploreOptions, search, type Exploration } from './exploration.js';
import {
  Interleaving,
  type SharedFixture,
  type Deviation,
  type InterleavedRecording,
  type RunFixture,
} from './interleaving.js';
import { parseOutcomes } from './outcomes.js';
import { RealTime } from './real-time.js';
import { parseSignals } from './signals.js';
import { parseNow, type SimulateOptions } from './simulate-options.js';
import type { SimulatedResult } from './simulation.js';
import { invalidOption, isRecord, Steps } from './steps.js';
import { parseStubs } from './stubs.js';
import { TimeSkipping } from './time-skipping.js';
import { traceOfSeveral } from './trace.js';

/** One run to start. Its place in the list is that of its result. */
type Entry<Of> =
  Of extends Workflow<infer Input>
    ? { input: NoInfer<Input> } & Pick<SimulateOptions<NoInfer<Input>>, 'stubs' | 'signals' | 'outcomes'>
    : never;

type Results<Workflows> = {
  -readonly [Place in keyof Workflows]: Workflows[Place] extends Workflow<unknown, infer Output>
    ? SimulatedResult<Output>
    : never;
};

export interface ExploreTogetherOptions<Workflows> extends Pick<SimulateOptions, 'now' | 'maxRounds'> {
  /** Called before each interleaving, to reset what the handlers act on. */
  setup?: () => unknown;
  /** Called after each. It fails the interleaving by throwing, or by returning `false`. */
  check: (results: Results<Workflows>) => unknown;
  /** The most interleavings to try. Default 1,000. */
  budget?: number;
  /** Chooses the sample if there are more than that. Default 1. */
  seed?: number;
}

class AnomalyError extends Error {
  override readonly name = 'AnomalyError';
}

interface Anomaly {
  readonly deviations: readonly Deviation[];
  readonly recording: InterleavedRecording;
  readonly verdict: string;
  readonly cause?: unknown;
}

/**
 * Runs several workflows at once, under their real isolation, in many orders of their steps, with any step refused and
 * any outcome amiss. The orders closest to one run after another come first. Rejects with an `AnomalyError` that tells the
 * first to fail.
 */
export async function exploreTogether<const Workflows extends readonly Workflow[]>(
  runs: { [Place in keyof Workflows]: { workflow: Workflows[Place] } & Entry<Workflows[Place]> },
  options: ExploreTogetherOptions<NoInfer<Workflows>>,
): Promise<Exploration> {
  const fixtures = fixturesOf(runs);
  checkOptionNames(options, ['setup', 'check', 'now', 'maxRounds', 'budget', 'seed'], 'exploreTogether()');
  const limits = checkExploreOptions(options, 'exploreTogether()');
  const catalog = new Catalog(fixtures.map(({ steps }) => workflowOf(steps.definition)));
  const now = parseNow(options.now);
  const maxRounds = parseMaxRounds(options.maxRounds);
  const realTime = new RealTime();
  const shared: SharedFixture = { fixtures, catalog, now, maxRounds, timeSkipping: new TimeSkipping(realTime) };

  const runScenario = async (
    deviations: readonly Deviation[],
  ): Promise<{ recording: InterleavedRecording; anomaly?: Anomaly }> => {
    await options.setup?.();
    const recording = await new Interleaving(shared, deviations).run();
    const { endless } = recording;
    if (endless) return { recording, anomaly: { deviations, recording, verdict: endless.message, cause: endless } };
    try {
      const locks = await options.check(recording.results as Results<Workflows>);
      return {
        recording,
        anomaly: locks === false ? { deviations, recording, verdict: 'The check returned false.' } : undefined,
      };
    } catch (cause) {
      return { recording, anomaly: { deviations, recording, verdict: `The check failed: ${messageOf(cause)}`, cause } };
    }
  };
  const shrink = async (anomaly: Anomaly): Promise<Anomaly> => {
    for (const index of anomaly.deviations.keys()) {
      const { anomaly: smaller } = await runScenario(anomaly.deviations.toSpliced(index, 1));
      if (smaller) return shrink(smaller);
    }
    return anomaly;
  };

  try {
    return await search<Deviation>(limits, async (deviations, sampled) => {
      const { recording, anomaly } = await runScenario(deviations);
      if (anomaly) throw errorOf(fixtures, sampled ? await shrink(anomaly) : anomaly);
      const first = (deviations.at(-1)?.point ?? -1) + 1;
      return recording.choiceCounts.flatMap((choices, point) =>
        Array.from({ length: point < first ? 0 : choices - 1 }, (_, choice) => ({ point, choice: choice + 1 })),
      );
    });
  } finally {
    realTime.close();
  }
}

function fixturesOf(runs: unknown): RunFixture[] {
  if (!Array.isArray(runs) || runs.length === 0 || !runs.every(isRecord)) {
    throw invalidOption(`exploreTogether() takes a list of { workflow, input }, but was given ${describeValue(runs)}.`);
  }
  const all = runs.map((run) => {
    checkOptionNames(run, ['workflow', 'input', 'stubs', 'signals', 'outcomes'], 'a run of exploreTogether()');
    return { run, steps: new Steps(run.workflow, 'exploreTogether()') };
  });
  return all.map((entry) => {
    const { run, steps } = entry;
    const stubs = parseStubs(steps, run.stubs);
    const child = stubs.find(({ step }) => step.kind === 'child')?.step.name;
    if (child)
      throw invalidOption(`exploreTogether() cannot stub the whole child "${child}". Stub its steps, as "${child}/…".`);
    const { name } = steps.definition;
    const namesakes = all.filter((other) => other.steps.definition.name === name);
    const label = namesakes.length > 1 ? `${name} ${namesakes.indexOf(entry) + 1}` : name;
    const [signals, outcomes] = [parseSignals(steps, run.signals), parseOutcomes(steps, run.outcomes)];
    return { label, steps, stubs, signals, outcomes, input: run.input };
  });
}

function errorOf(fixtures: readonly RunFixture[], { recording, verdict, cause }: Anomaly): AnomalyError {
  const trace = traceOfSeveral(
    recording.timeline,
    recording.results.map((result, index) => ({ result, by: fixtures[index]?.label ?? '' })),
  );
  return new AnomalyError(['These runs go wrong together:', ...trace.map((line) => `  ${line}`), verdict].join('\n'), {
    cause,
  });
}
