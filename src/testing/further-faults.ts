import type { Call } from './calls.js';
import type { Fault } from './faults.js';
import { covers, inEveryItem } from './steps.js';
import { isWait } from './waits.js';

/** Later calls of a handler differ from its second only in their number. */
const MAX_CALLS_INTERRUPTED = 2;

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

  return calls.slice(from).flatMap((call) => {
    const { step, handler, number, faults } = call;
    // A stubbed child. Nothing else can befall it that does not befall one of its steps, and it has none.
    if (step.kind === 'child') {
      const mayRefuse = step.fallible && handler === 'run' && number === 1 && faults.length === 0;
      return mayRefuse ? [{ type: 'refusal', step, handler, call: 'every' } satisfies Fault] : [];
    }
    const isUntouched = number === 1 && faults.length === 0;
    const found = !isUntouched ? [] : isWait(step) ? lostSignal(call, calls) : deliveryFaults(call);
    if (number > MAX_CALLS_INTERRUPTED) return found;
    const add = (type: Fault['type']) => found.push({ type, step, handler, call: number });
    const only = (...types: Fault['type'][]) => faults.every(({ type }) => types.includes(type));

    if (mayCancel && call.cancellable && !faults.some(isCrash)) add('cancel');
    if (isWait(step)) {
      if (mayCrash) add('crashAfter');
      return found;
    }
    // A crash adds nothing to a call whose answer is lost already.
    if (mayCrash && only('refusal')) add('crashBefore');
    if (mayCrash && only('cancel')) add('crashAfter');
    return found;
  });
}

/** The items of an `each` share their signals, so these are lost to all of them, from the first that waits. */
function lostSignal(call: Call, calls: readonly Call[]): Fault[] {
  if (!call.step.fallible || call.outcome?.type !== 'succeeded') return [];
  const step = inEveryItem(call.step);
  const isFirst = calls.find((other) => covers(step, other.step)) === call;
  return isFirst ? [{ type: 'lostAnswer', step, handler: call.handler, call: 'every' }] : [];
}

/** Only what production can do to this handler, and what a correct workflow therefore survives. */
function deliveryFaults({ step, handler }: Call): Fault[] {
  const fault = (type: Fault['type'], call: Fault['call']): Fault => ({ type, step, handler, call });
  const repeats = [fault('lostAnswer', 1), fault('duplicate', 1)];
  // A handler that must succeed in the end cannot be denied for ever.
  if (handler !== step.forward || !step.fallible) return repeats;

  // A refusal strikes every call, so it never follows an effect.
  const failures = [fault('refusal', 'every'), fault('lostAnswer', 'every'), fault('lostCall', 'every')];
  const atMostOnce = step.code?.retry.attempts === 1 || step.code?.handlers.resolve !== undefined;
  return atMostOnce ? failures : [...repeats, ...failures];
}

function isCrash({ type }: Fault): boolean {
  return type === 'crashBefore' || type === 'crashAfter';
}
