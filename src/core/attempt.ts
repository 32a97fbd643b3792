import type { Handler } from '../plan/code.js';
import { formatDuration } from '../time/duration.js';
import { nextOpening, type WindowForm } from '../time/window.js';
import { retryBackoff } from './backoff.js';
import { OBSTACLE_REASONS, obstacleOf } from './obstacles.js';
import { takeSlot } from './slots.js';
import { isPending, nameOf, type StepState } from './state.js';
import { awaitWindow } from './step-window.js';
import { taskId, taskOf } from './task.js';
import { TOKEN_CLASH } from './tokens.js';
import { codeOf, isAdmitted, markStuck, record, type Draft } from './decision.js';

/** Whether the step's latest attempt is still pending. One whose time is up becomes unknown. */
export function awaitsOutcome(draft: Draft, step: StepState): boolean {
  if (!step.wait || !isPending(step)) return false;
  const { now } = draft;
  const { at, until } = step.wait;
  if (until === undefined) markStuck(draft, step, TOKEN_CLASH);
  else if (now < until) draft.commands.push({ type: 'timer', node: step.id, at: until });
  else {
    const message = `The outcome of "${nameOf(step)}" did not come within ${formatDuration(until - at)}.`;
    record(draft, {
      type: 'answered',
      at: now,
      node: step.id,
      outcome: { type: 'unknown', error: { name: 'TimeoutError', message } },
    });
    return true;
  }
  // An item that waits for an outcome is under way, as is one that waits for a signal.
  takeSlot(draft, step);
  return true;
}

/**
 * Dispatches the next attempt of a handler, or waits for its retry delay, its window or another run. It never gives
 * up: past `attempts` it marks the step stuck and goes on. Returns what has become of the window.
 */
export function attempt(
  draft: Draft,
  step: StepState,
  handler: Handler,
  window?: WindowForm,
): 'open' | 'closed' | 'gone' {
  const { run, now } = draft;
  const node = step.id;
  const answer = step.handler === handler && step.answer?.outcome.type !== 'succeeded' ? step.answer : undefined;
  const obstacle = obstacleOf(answer?.outcome);
  if (obstacle) markStuck(draft, step, OBSTACLE_REASONS[obstacle]);
  if ((obstacle === 'held' && !step.retryGranted) || !takeSlot(draft, step)) return 'open';
  const code = codeOf(draft, step);
  const { retry } = code;
  const spent = answer !== undefined && answer.outcome.type !== 'deferred' && answer.outcome.type !== 'skipped';

  if (spent && !step.retryGranted && step.attempt >= retry.attempts) {
    markStuck(draft, step, `Its ${handler} handler has used up its attempts, and is still being retried.`);
  }
  // A wait that the site asked of `run` also holds for the `resolve` that follows it.
  const last = handler === 'resolve' && step.handler === 'run' ? step.answer : answer;
  if (last && !step.wait) {
    const backoff = spent ? retryBackoff(retry, step.attempt, taskId(run, step)) : 0;
    const asked = last.outcome.type === 'unknown' ? (last.outcome.after ?? 0) : 0;
    const pause =
      answer?.outcome.type === 'deferred' ? (answer.outcome.after ?? retry.delay) : Math.max(backoff, asked);
    if (pause > 0) record(draft, { type: 'waiting', at: now, node, for: 'retry', until: last.at + pause });
  }
  if (step.wait?.until !== undefined && now < step.wait.until) {
    draft.commands.push({ type: 'timer', node, at: step.wait.until });
    return step.wait.for === 'window' ? 'closed' : 'open';
  }

  const opening = window ? nextOpening(window, now) : now;
  if (opening === undefined) return 'gone';
  if (opening > now) {
    awaitWindow(draft, step, opening);
    draft.commands.push({ type: 'timer', node, at: opening });
    return 'closed';
  }

  if (!draft.draining && isAdmitted(draft, step, handler)) {
    // An operator can bring `run` back after `resolve` or a late answer, and no number may be used twice.
    const first = handler === 'run' ? step.task + 1 : 1;
    const number = answer ? step.attempt + Number(spent) : first;
    record(draft, { type: 'dispatched', at: now, node, task: step.task + 1, handler, attempt: number });
    const task = taskOf(draft, step, code, window);
    // So that the crash of another suspect costs it nothing while it waits for its turn.
    if (task.suspect && step.flight === 'sent') record(draft, { type: 'queued', at: now, node });
    draft.commands.push({ type: 'dispatch', task });
  }
  return 'open';
}
