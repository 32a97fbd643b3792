import { checkOptionNames } from '../api/options.js';
import { isForward } from '../core/facts.js';
import type { Handler } from '../plan/code.js';
import { isReadOnly } from '../plan/kinds.js';
import { describeValue } from '../plan/node.js';
import type { StepContext } from '../plan/step-types.js';
import { parseDuration, type Duration } from '../time/duration.js';
import { clip } from '../values/error-info.js';
import { checkNotChild, covering, entriesOf, handlerNamed, invalidOption, isRecord } from './steps.js';
import type { Step, Steps } from './steps.js';
import { isWait } from './waits.js';

/** What `engine.complete` is given, and how long after the handler's answer. */
type GivenOutcome = ({ output: unknown } | { refused: string | true }) & { after?: Duration };

/* eslint-disable @typescript-eslint/no-explicit-any -- a workflow's type does not carry those of its steps */
type OutcomeCallback<Input> = (
  context: StepContext<Input, any> & { token: string; output?: any },
) => GivenOutcome | undefined | Promise<GivenOutcome | undefined>;
type HandlerOutcome<Input> = GivenOutcome | OutcomeCallback<Input>;
type StepOutcomes<Input> = HandlerOutcome<Input> | Partial<Record<Handler, HandlerOutcome<Input>>>;

/** By step name: the outcome of a pending `run` or `prepare`, or of each of the handlers named. */
export interface Outcomes<Input> {
  readonly [step: string]: StepOutcomes<Input>;
  /** A child's step gets the child's input. */
  readonly [stepOfChild: `${string}/${string}`]: StepOutcomes<any>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

/** What the other system says of a token. */
export interface Verdict {
  /** Why the effect did not happen. If absent it did, with `output`. */
  readonly refused?: string;
  readonly output?: unknown;
  readonly afterMs: number;
}

export type VerdictSource = Verdict | ((context: object) => Promise<Verdict | undefined>);

export interface Completed {
  readonly step: Step;
  readonly handlers: Partial<Record<Handler, VerdictSource>>;
}

export function parseOutcomes(steps: Steps, outcomes: unknown): Completed[] {
  return entriesOf(outcomes, 'outcomes').map(([name, given]) => {
    const step = checkMayBePending(steps.named(name, 'outcomes'), 'outcomes');
    const isByHandler = isRecord(given) && Object.keys(given).length > 0 && !Object.keys(given).some(isOutcomeField);
    const handlers = Object.entries(isByHandler ? given : { [step.forward]: given }).map(([handler, source]) => [
      handlerNamed(step, handler, 'outcomes', ' Write an output as { output }.'),
      sourceOf(source, `the outcome of "${step.name}" ${handler}`),
    ]);
    return { step, handlers: Object.fromEntries(handlers) as Completed['handlers'] };
  });
}

export function checkMayBePending(step: Step, option: string): Step {
  checkNotChild(step, option);
  if (!isWait(step) && !(step.kind !== 'child' && isReadOnly(step.kind))) return step;
  const hint = step.kind === 'signal' ? ' Give its payload in "signals".' : '';
  throw invalidOption(`"${option}" names the ${step.kind} "${step.name}", which is never pending.${hint}`);
}

/** `run` and `resolve` share their tokens, and so their outcome, unless `resolve` has been given its own. */
export function sourceFor(
  outcomes: readonly Completed[],
  { step, handler }: { step: Step; handler: Handler },
): VerdictSource | undefined {
  const sources = covering(outcomes, step).reduce<Completed['handlers']>(
    (all, one) => ({ ...all, ...one.handlers }),
    {},
  );
  return sources[handler] ?? (isForward(handler) ? sources[step.forward] : undefined);
}

function isOutcomeField(name: string): boolean {
  return name === 'output' || name === 'refused' || name === 'after';
}

function sourceOf(given: unknown, what: string): VerdictSource {
  if (typeof given !== 'function') return verdictOf(given, what);
  return async (context) => {
    const answer = await (given as (context: object) => unknown)(context);
    return answer === undefined ? undefined : verdictOf(answer, what);
  };
}

function verdictOf(given: unknown, what: string): Verdict {
  const wrong = (how: string) => invalidOption(`Give { output } or { refused: reason } as ${what}. ${how}`);
  if (!isRecord(given)) throw wrong(`It is ${describeValue(given)}.`);
  const { output, refused, after = 0 } = given;
  if (refused === undefined && !('output' in given)) throw wrong('It has neither.');
  if (refused !== undefined && output !== undefined) throw wrong('It has both.');
  checkOptionNames(given, ['output', 'refused', 'after'], what);
  const afterMs = parseDuration(after as Duration, `"after" of ${what}`);
  if (refused === undefined) return { output, afterMs };
  if (refused === true) return { refused: 'Its outcome is that it did not happen.', afterMs };
  if (typeof refused === 'string') return { refused: clip(refused), afterMs };
  throw wrong(`Its reason is ${describeValue(refused)}, and not text.`);
}
