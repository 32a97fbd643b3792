import type { Call } from './calls.js';
import { isOutcomeFault, type Fault } from './faults.js';
import { covers, inEveryItem, isInLoop, keyAcrossRounds, type Step } from './steps.js';
import { isWait } from './waits.js';

/** Later calls of a handler differ from its second only in their number. */
const MAX_CALLS_INTERRUPTED = 2;
/** As for safety, two rounds of a loop stand for all. */
const MAX_ROUNDS_STRUCK = 2;

/**
 * The faults that could be added to a scenario, given the calls that it led to. Each strikes no earlier than the
 * scenario's last fault, so the run gets that far unchanged, and each combination has exactly one parent.
 */
export function furtherFaults(scenario: readonly Fault[], calls: readonly Call[]): Fault[] {
  const last = scenario.at(-1);
  const from = last ? calls.findIndex((call) => call.faults.includes(last)) : 0;
  if (from < 0) return [];
  const mayCancel = !scenario.some(({ type }) => type === 'cancel');
  const mayCrash = !scenario.some(isCrash);
  const inReach = inEarlyRounds(calls);

  return calls.slice(from).flatMap((call) => {
    if (!inReach.has(call)) return [];
    const { step, handler, number, faults } = call;
    // A stubbed child. Nothing else can befall it that does not befall one of its steps, and it has none.
    if (step.kind === 'child') {
      const mayRefuse = step.fallible && handler === 'run' && number === 1 && faults.length === 0;
      return mayRefuse ? [{ type: 'refusal', step, handler, call: 'every' } satisfies Fault] : [];
    }
    const isUntouched = number === 1 && faults.length === 0;
    const found = !isUntouched
      ? []
      : isWait(step)
        ? lostSignal(call, calls)
        : [...deliveryFaults(call), ...outcomeFaults(call)];
    if (number > MAX_CALLS_INTERRUPTED || call.isInstant) return found;
    const add = (type: Fault['type']) => found.push({ type, step, handler, call: number });

    if (mayCancel && call.cancellable && !faults.some(isCrash)) add('cancel');
    if (isWait(step)) {
      if (mayCrash) add('crashAfter');
      return found;
    }
    // A crash adds nothing to a call whose answer is lost already.
    if (mayCrash && faults.every(({ type }) => type === 'refusal')) add('crashBefore');
    if (mayCrash && faults.every((fault) => fault.type === 'cancel' || isOutcomeFault(fault))) add('crashAfter');
    return found;
  });
}

/** For each handler, its calls in the first rounds that call it at all. A branch may first be taken in a late one. */
function inEarlyRounds(calls: readonly Call[]): Set<Call> {
  const rounds = new Map<string, Set<string>>();
  return new Set(
    calls.filter(({ step, handler }) => {
      const key = keyAcrossRounds(step) + handler;
      const names = rounds.get(key) ?? new Set();
      rounds.set(key, names);
      if (names.size < MAX_ROUNDS_STRUCK) names.add(step.name);
      return names.has(step.name);
    }),
  );
}

/**
 * The items of an `each` lose their signals together, from the first that waits. A loop loses that of one round, since
 * it may go round until one comes.
 */
function lostSignal(call: Call, calls: readonly Call[]): Fault[] {
  if (!call.step.fallible || call.outcome?.type !== 'succeeded') return [];
  const step = isInLoop(call.step) ? call.step : inEveryItem(call.step);
  const isFirst = calls.find((other) => covers(step, other.step)) === call;
  return isFirst ? [{ type: 'lostAnswer', step, handler: call.handler, call: 'every' }] : [];
}

/** Only what production can do to this handler, and what a correct workflow therefore survives. */
function deliveryFaults({ step, handler }: Call): Fault[] {
  const fault = (type: Fault['type'], call: Fault['call']): Fault => ({ type, step, handler, call });
  const repeats = [fault('lostAnswer', 1), fault('duplicate', 1)];
  // A handler that must succeed in the end cannot be denied for ever.
  if (handler !== step.forward || !step.canGiveUp) return repeats;

  // A refusal strikes every call, so it never follows an effect.
  const failures = [fault('refusal', 'every'), fault('lostAnswer', 'every'), fault('lostCall', 'every')];
  return isCalledAtMostOnce(step) ? failures : [...repeats, ...failures];
}

/** What can befall the outcome of a call that is pending. */
export function outcomeFaults({ step, handler, webhook }: Call): Fault[] {
  if (!webhook) return [];
  const fault = (type: Fault['type'], call: Fault['call']): Fault => ({ type, step, handler, call });
  // As with answers, a handler that must succeed in the end goes without only once.
  const denied = handler === step.forward && step.canGiveUp ? 'every' : 1;
  // A pivot that succeeds after its refusal is stuck whatever its handlers do, and that would fail every check.
  const contradiction = step.kind === 'pivot' ? 'retractedOutcome' : 'contradictedOutcome';
  return [
    fault('earlyOutcome', 1),
    fault('duplicateOutcome', 1),
    ...(denied === 'every' && !isCalledAtMostOnce(step) ? [fault('lateOutcome', 1)] : []),
    fault('lateOutcome', denied),
    ...(webhook.isDecidedByCallback ? [fault('slowOutcome', denied)] : []),
    fault('lostOutcome', denied),
    ...(webhook.verdict?.refused === undefined ? [fault(contradiction, 1)] : []),
  ];
}

function isCalledAtMostOnce({ code }: Step): boolean {
  return code?.retry.attempts === 1 || code?.handlers.resolve !== undefined;
}

function isCrash({ type }: Fault): boolean {
  return type === 'crashBefore' || type === 'crashAfter';
}
