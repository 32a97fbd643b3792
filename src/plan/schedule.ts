import { AmendsError } from '../errors.js';
import { parseCron, type NextTick } from '../time/cron.js';
import { invalid } from '../time/invalid.js';
import { isZone } from '../time/zone.js';
import { checkOptions } from './node.js';
import { isWorkflow, type Workflow } from './workflow.js';

const overlaps = ['allow', 'skip', 'queue'] as const;
const misses = ['latest', 'all', 'skip'] as const;

/** Leaves room for "@" and the tick in a run's id. */
const MAX_NAME_CHARS = 175;

// A registered symbol, because a module can load a second copy of the package.
const DEFINITION = Symbol.for('amends.schedule');

declare const brand: unique symbol;

/** A workflow, and the times at which it starts. */
export interface Schedule {
  readonly name: string;
  readonly [brand]: true;
}

interface Timing<Input> {
  /** The log knows the schedule by it, and its runs' ids are `<name>@<tick>`. */
  name: string;
  workflow: Workflow<Input>;
  /** Five fields, or six with the second first. */
  cron: string;
  /** An IANA zone. Default UTC. */
  zone?: string;
  /** What a tick does while the schedule's last run is unfinished. Default `allow`. */
  overlap?: (typeof overlaps)[number];
  /** Which of the ticks that are over a minute late still start. Default `latest`. */
  missed?: (typeof misses)[number];
}

/** `unknown` would swallow the function in a union, and leave its parameter without a type. */
type Constant<Input> = unknown extends Input ? object | string | number | bigint | boolean | null | undefined : Input;

interface WithInput<Input> {
  /** Each run's input, or a function from the tick's time to it. */
  input: Constant<Input> | ((tick: Date) => Input);
}

export type ScheduleOptions<Input> = Timing<Input> &
  NoInfer<undefined extends Input ? Partial<WithInput<Input>> : WithInput<Input>>;

/** What a `Schedule` is inside. */
export interface ScheduleDefinition extends Readonly<Required<Timing<unknown>>> {
  readonly input: unknown;
  readonly next: NextTick;
}

/** Builds and checks a schedule. It ticks in the engine that is given it. */
export function defineSchedule<Input>(options: ScheduleOptions<Input>): Schedule {
  const known = ['name', 'workflow', 'cron', 'zone', 'input', 'overlap', 'missed'];
  checkOptions(options, known, 'defineSchedule()', 'InvalidOptionError');
  const given: Timing<unknown> & { input?: unknown } = options;
  const { name, workflow, cron, zone = 'UTC', input, overlap = 'allow', missed = 'latest' } = given;
  if (typeof name !== 'string' || name === '' || name.length > MAX_NAME_CHARS) {
    throw invalid('the name of a schedule', name, `Give text of 1 to ${MAX_NAME_CHARS} characters.`);
  }
  const its = (option: string) => `the ${option} of schedule "${name}"`;
  if (!isWorkflow(workflow)) throw invalid(its('workflow'), workflow, 'Give what defineWorkflow() returned.');
  if (!isZone(zone)) throw invalid(its('zone'), zone, "Give an IANA zone such as 'America/Chicago' or 'UTC'.");
  if (!overlaps.includes(overlap)) throw invalid(its('"overlap"'), overlap, `Give one of ${overlaps.join(', ')}.`);
  if (!misses.includes(missed)) throw invalid(its('"missed"'), missed, `Give one of ${misses.join(', ')}.`);
  if (overlap === 'skip' && missed === 'all') {
    throw new AmendsError(
      'InvalidOptionError',
      `Schedule "${name}" has missed: 'all', but overlap: 'skip' would drop all but the first of those ticks. ` +
        "To run them one at a time, use overlap: 'queue'.",
    );
  }
  const next = parseCron(cron, zone.toUpperCase() === 'UTC' ? undefined : zone, its('cron'));
  const definition: ScheduleDefinition = { name, workflow, cron, zone, input, overlap, missed, next };
  return Object.freeze(Object.defineProperty({ name }, DEFINITION, { value: definition })) as Schedule;
}

export function isSchedule(value: unknown): value is Schedule {
  return typeof value === 'object' && value !== null && DEFINITION in value;
}

export function scheduleOf(schedule: Schedule): ScheduleDefinition {
  return (schedule as unknown as { [DEFINITION]: ScheduleDefinition })[DEFINITION];
}
