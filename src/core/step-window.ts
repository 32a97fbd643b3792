import { closesForGood, isWindow, type WindowForm } from '../time/window.js';
import { errorInfo, type ErrorInfo } from '../values/error-info.js';
import { askAbout } from './callback.js';
import type { StepState } from './state.js';
import { codeOf, record, type Draft } from './decision.js';

/** A step's window. A callback is asked once, and its answer is logged. */
export function windowOf(draft: Draft, step: StepState): { window?: WindowForm; error?: ErrorInfo } {
  const declared = codeOf(draft, step).window;
  if (typeof declared !== 'function') return { window: declared };
  if (step.window) return { window: step.window };
  const { now } = draft;
  let window: unknown;
  try {
    window = askAbout(draft, step, declared, 'A window callback');
  } catch (error) {
    return { error: errorInfo(error) };
  }
  if (!isWindow(window))
    return { error: badWindow(step, 'did not return a window from between(), after() or before()') };
  if (step.kind === 'retriable' && closesForGood(window)) {
    return { error: badWindow(step, 'returned a window that closes for good, which a retriable step cannot have') };
  }
  record(draft, { type: 'window', at: now, node: step.id, window });
  return { window };
}

/** Logs that a step waits for its window, unless that is on record already. */
export function awaitWindow(draft: Draft, step: StepState, until: number): void {
  if (step.wait?.until !== until)
    record(draft, { type: 'waiting', at: draft.now, node: step.id, for: 'window', until });
}

function badWindow({ plan: { name = '' } }: StepState, problem: string): ErrorInfo {
  return { name: 'InvalidPlanError', message: `The window callback of "${name}" ${problem}.` };
}
