import { checkOptionNames } from '../api/options.js';
import type { Handler } from '../plan/code.js';
import { describeValue } from '../plan/node.js';
import { checkMayBePending, sourceFor, type Completed } from './outcomes.js';
import { checkNotChild, covers, handlerNamed, invalidOption, type Step, type Steps } from './steps.js';
import { endedBy, isWait, WAITS } from './waits.js';

const callFaultTypes = ['lostCall', 'lostAnswer', 'duplicate', 'cancel', 'crashBefore', 'crashAfter'] as const;
const outcomeFaultTypes = [
  'earlyOutcome',
  'lateOutcome',
  'slowOutcome',
  'duplicateOutcome',
  'contradictedOutcome',
  'retractedOutcome',
  'lostOutcome',
] as const;
const faultTypes = [...callFaultTypes, ...outcomeFaultTypes] as const;

export interface FaultOption {
  /**
   * - `lostCall`: the handler is not called, and the attempt is unknown.
   * - `lostAnswer`: the handler runs, and the attempt is unknown.
   * - `duplicate`: the handler is called twice at once, with the same key.
   * - `cancel`: the run is cancelled while the handler executes.
   * - `crashBefore`: the coordinator crashes just before the handler is called.
   * - `crashAfter`: the coordinator crashes after the handler has run, before its answer is stored.
   *
   * A sleep or a signal takes `cancel` and `crashAfter`, which strike while it waits. The rest strike the outcome, from
   * `outcomes`, of a call that is pending:
   *
   * - `earlyOutcome`: it comes before the handler's answer.
   * - `lateOutcome`: it comes once the step has stopped waiting, after the retry, `resolve` or undo that follows.
   * - `slowOutcome`: the same, and its callback is not called until then.
   * - `duplicateOutcome`: it comes twice.
   * - `contradictedOutcome`: a refusal comes first, and the outcome once the run has acted on that.
   * - `retractedOutcome`: it comes, and then a refusal, which the engine turns down after a success.
   * - `lostOutcome`: its callback is called, but it never comes.
   */
  type: (typeof faultTypes)[number];
  step: string;
  /** Default `run` or `prepare`. */
  handler?: Handler;
  /** Which call of that handler, counting from 1. Default 1. */
  call?: number | 'every';
}

export interface FaultOptions {
  /** Steps that refuse, and children that abort at once. Their `run` or `prepare` is not called. */
  refuse?: readonly string[];
  /** Steps whose `run` or `prepare` is called, but whose every answer is lost, and signals that never come. */
  lose?: readonly string[];
  /** Faults at single calls. `explore` replays a scenario with these. */
  faults?: readonly FaultOption[];
}

/** The one form that `refuse`, `lose` and `faults` all take inside. */
export interface Fault {
  readonly type: FaultOption['type'] | 'refusal';
  readonly step: Step;
  readonly handler: Handler;
  readonly call: number | 'every';
}

export function parseFaults(steps: Steps, { refuse, lose, faults }: FaultOptions): Fault[] {
  const refused = listOf(refuse, 'refuse').map((name) => checkRefusable(steps.named(name, 'refuse')));
  const lost = listOf(lose, 'lose').map((name) => checkLosable(steps.named(name, 'lose')));
  const both = refused.find((step) => lost.some((other) => covers(step, other) || covers(other, step)));
  if (both) {
    throw invalidOption(`"${both.name}" is in both "refuse" and "lose". A step that refuses has no effect: pick one.`);
  }
  return [
    ...refused.map((step): Fault => ({ type: 'refusal', step, handler: step.forward, call: 'every' })),
    ...lost.map((step): Fault => ({ type: 'lostAnswer', step, handler: step.forward, call: 'every' })),
    ...listOf(faults, 'faults').map((fault) => parseFault(steps, fault)),
  ];
}

/** The shortest options that `parseFaults` reads back as these faults. */
export function optionsFor(scenario: readonly Fault[]): FaultOptions {
  const options: { refuse?: string[]; lose?: string[]; faults?: FaultOption[] } = {};
  for (const { type, step, handler, call } of scenario) {
    const forward = handler === step.forward;
    if (type === 'refusal') (options.refuse ??= []).push(step.name);
    else if (type === 'lostAnswer' && forward && call === 'every') (options.lose ??= []).push(step.name);
    else
      (options.faults ??= []).push({
        type,
        step: step.name,
        ...(!forward && { handler }),
        ...(call !== 1 && { call }),
      });
  }
  return options;
}

export function isOutcomeFault({ type }: Pick<Fault, 'type'>): boolean {
  return outcomeFaultTypes.some((other) => other === type);
}

/** A fault that could never strike would let a test pass for the wrong reason. */
export function checkHasOutcome(fault: Fault, outcomes: readonly Completed[]): void {
  const { type, step, handler } = fault;
  const named = [step, ...outcomes.map((one) => one.step).filter((other) => covers(step, other))];
  if (!isOutcomeFault(fault) || named.some((one) => sourceFor(outcomes, { step: one, handler }))) return;
  throw invalidOption(
    `The fault ${type} strikes the outcome of "${step.name}" ${handler}, but "outcomes" has none for it.`,
  );
}

function parseFault(steps: Steps, fault: FaultOption): Fault {
  checkOptionNames(fault, ['type', 'step', 'handler', 'call'], 'a fault');
  const { type, call = 1 } = fault;
  if (!faultTypes.includes(type)) {
    throw invalidOption(`A fault's type must be one of ${faultTypes.join(', ')}, but it is ${describeValue(type)}.`);
  }
  if (call !== 'every' && !(Number.isSafeInteger(call) && call >= 1)) {
    throw invalidOption(`A fault's call must be a whole number from 1, or "every", but it is ${describeValue(call)}.`);
  }
  const step = steps.named(fault.step, 'faults');
  checkNotChild(step, 'faults');
  if (isOutcomeFault({ type })) checkMayBePending(step, 'faults');
  if (endedBy(step) === 'itself')
    throw invalidOption(`"faults" names the ${step.kind} "${step.name}", which takes no time. Name a step beside it.`);
  if (isWait(step) && ((type !== 'cancel' && type !== 'crashAfter') || call !== 1)) {
    throw invalidOption(`The ${step.kind} "${step.name}" waits once, so its only faults are cancel and crashAfter.`);
  }
  const handler = fault.handler === undefined ? step.forward : handlerNamed(step, fault.handler, 'faults');
  return { type, step, handler, call };
}

function checkRefusable(step: Step): Step {
  if (isWait(step)) {
    const hint = WAITS[step.kind].hints.refuse;
    throw invalidOption(
      `"refuse" names the ${step.kind} "${step.name}", which cannot refuse.${hint ? ` ${hint}` : ''}`,
    );
  }
  if (step.kind !== 'child' || step.fallible) return step;
  throw invalidOption(`"refuse" names the child "${step.name}", whose workflow cannot fail.`);
}

function checkLosable(step: Step): Step {
  checkNotChild(step, 'lose');
  if (isWait(step) && endedBy(step) !== 'signal')
    throw invalidOption(`"lose" names the ${step.kind} "${step.name}", which has no answer to lose.`);
  return step;
}

function listOf<Item>(list: readonly Item[] | undefined, option: string): readonly Item[] {
  const given: unknown = list;
  if (given === undefined || Array.isArray(given)) return list ?? [];
  throw invalidOption(`"${option}" must be a list, but it is ${describeValue(given)}.`);
}

export type Scenario = readonly Fault[];
