import { checkOptionNames } from '../api/options.js';
import { messageOf } from '../errors.js';
import { describeValue } from '../plan/node.js';
import { workflowOf, type Workflow } from '../plan/workflow.js';
import { Catalog } from '../plan/catalog.js';
import { checkExploreOptions, search, type Exploration } from './exploration.js';
import { Interleaving, type Company, type Departure, type Interleaved, type Participant } from './interleaving.js';
import { Patience } from './patience.js';
import { RealTime } from './real-time.js';
import { parseSignals } from './signals.js';
import { parseNow, type SimulateOptions } from './simulate-options.js';
import type { SimulatedResult } from './simulation.js';
import { invalidOption, isRecord, Steps } from './steps.js';
import { storyOfSeveral } from './story.js';
import { parseStubs } from './stubs.js';

/** One run to start. Its place in the list is that of its result. */
type Entry<Of> =
  Of extends Workflow<infer Input>
    ? { input: NoInfer<Input> } & Pick<SimulateOptions<NoInfer<Input>>, 'stubs' | 'signals'>
    : never;

type Results<Workflows> = {
  -readonly [Place in keyof Workflows]: Workflows[Place] extends Workflow<unknown, infer Output>
    ? SimulatedResult<Output>
    : never;
};

export interface ExploreTogetherOptions<Workflows> extends Pick<SimulateOptions, 'now'> {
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
  readonly departures: readonly Departure[];
  readonly played: Interleaved;
  readonly verdict: string;
  readonly cause?: unknown;
}

/**
 * Runs several workflows at once, under their real isolation, in many orders of their steps and with any step refused.
 * The orders closest to one run after another come first. Rejects with an `AnomalyError` that tells the first to fail.
 */
export async function exploreTogether<const Workflows extends readonly Workflow[]>(
  runs: { [Place in keyof Workflows]: { workflow: Workflows[Place] } & Entry<Workflows[Place]> },
  options: ExploreTogetherOptions<NoInfer<Workflows>>,
): Promise<Exploration> {
  const participants = participantsOf(runs);
  checkOptionNames(options, ['setup', 'check', 'now', 'budget', 'seed'], 'exploreTogether()');
  const limits = checkExploreOptions(options, 'exploreTogether()');
  const catalog = new Catalog(participants.map(({ steps }) => workflowOf(steps.definition)));
  const now = parseNow(options.now);
  const realTime = new RealTime();
  const company: Company = { participants, catalog, now, patience: new Patience(realTime) };

  const judge = async (departures: readonly Departure[]): Promise<{ played: Interleaved; anomaly?: Anomaly }> => {
    await options.setup?.();
    const played = await new Interleaving(company).play(departures);
    try {
      const holds = await options.check(played.results as Results<Workflows>);
      return {
        played,
        anomaly: holds === false ? { departures, played, verdict: 'The check returned false.' } : undefined,
      };
    } catch (cause) {
      return { played, anomaly: { departures, played, verdict: `The check failed: ${messageOf(cause)}`, cause } };
    }
  };
  const cutDown = async (anomaly: Anomaly): Promise<Anomaly> => {
    for (const place of anomaly.departures.keys()) {
      const { anomaly: smaller } = await judge(anomaly.departures.toSpliced(place, 1));
      if (smaller) return cutDown(smaller);
    }
    return anomaly;
  };

  try {
    return await search<Departure>(limits, async (departures, sampled) => {
      const { played, anomaly } = await judge(departures);
      if (anomaly) throw errorOf(participants, sampled ? await cutDown(anomaly) : anomaly);
      const first = (departures.at(-1)?.turn ?? -1) + 1;
      return played.offers.flatMap((moves, turn) =>
        Array.from({ length: turn < first ? 0 : moves - 1 }, (_, move) => ({ turn, move: move + 1 })),
      );
    });
  } finally {
    realTime.close();
  }
}

function participantsOf(runs: unknown): Participant[] {
  if (!Array.isArray(runs) || runs.length === 0 || !runs.every(isRecord)) {
    throw invalidOption(`exploreTogether() takes a list of { workflow, input }, but was given ${describeValue(runs)}.`);
  }
  const all = runs.map((run) => {
    checkOptionNames(run, ['workflow', 'input', 'stubs', 'signals'], 'a run of exploreTogether()');
    return { run, steps: new Steps(run.workflow, 'exploreTogether()') };
  });
  return all.map((entry) => {
    const { run, steps } = entry;
    const stubs = parseStubs(steps, run.stubs);
    const child = stubs.find(({ step }) => step.kind === 'child')?.step.name;
    if (child)
      throw invalidOption(`exploreTogether() cannot stub the whole child "${child}". Stub its steps, as "${child}/…".`);
    const { name } = steps.definition;
    const twins = all.filter((other) => other.steps.definition.name === name);
    const label = twins.length > 1 ? `${name} ${twins.indexOf(entry) + 1}` : name;
    return { label, steps, stubs, signals: parseSignals(steps, run.signals), input: run.input };
  });
}

function errorOf(participants: readonly Participant[], { played, verdict, cause }: Anomaly): AnomalyError {
  const story = storyOfSeveral(
    played.calls.map(({ by, call }) => ({ call, by: by.label })),
    played.results.map((result, place) => ({ result, by: participants[place]?.label ?? '' })),
  );
  return new AnomalyError(['These runs go wrong together:', ...story.map((line) => `  ${line}`), verdict].join('\n'), {
    cause,
  });
}
