import type { RunView } from '../rpc/service.js';
import type { Call } from './calls.js';
import type { Step } from './steps.js';

/**
 * Why a run will never end. The engine does not call a step stuck while it only asks to be retried later, has attempts
 * left, or waits for a signal.
 */
export function whyStuck(view: RunView, hopeless: Call | undefined, listening: Step | undefined): string {
  const { status, reason = 'Nothing is left that could move the run on.' } = view;
  if (status === 'stuck') return reason;
  if (!hopeless) return listening ? `"${listening.name}": It has no timeout, and its signal never comes.` : reason;
  const { step, handler, number, outcome } = hopeless;
  const error = outcome && 'error' in outcome ? outcome.error : undefined;
  const ending = outcome?.type === 'deferred' ? 'still throws RetryLater' : 'has not succeeded';
  const lastError = error ? ` Its last error was ${error.name}: ${error.message}` : '';
  return `"${step.name}": Its ${handler} handler ${ending} after ${number} calls.${lastError}`;
}
