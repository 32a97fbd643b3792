import { nextOpening } from '../time/window.js';
import { isAdmitted } from './admission.js';
import { attempt } from './attempt.js';
import { isForward } from './facts.js';
import { closedGate, couldDrop } from './gate.js';
import { unmetRequirement } from './requires.js';
import { awaitFate, giveUp, isFrozen } from './setbacks.js';
import { leaveSlot } from './slots.js';
import { isIrreversible, nameOf, setOwes, type StepState } from './state.js';
import { steerWait } from './steer-wait.js';
import { windowOf } from './step-window.js';
import { taskId } from './task.js';
import { codeOf, markStuck, record, type Turn } from './turn.js';

/** Does whatever one step needs now. Safe to call at any time. */
export function steerStep(turn: Turn, step: StepState): void {
  const { run } = turn;
  if (step.flight === 'none') leaveSlot(run, step);
  if (step.status === 'succeeded' && !step.dropped) {
    if (step.kind === 'prepared' && !step.committed) commit(turn, step);
  } else if (step.flight !== 'none') {
    // A child that cannot be undone is asked to cancel, which it does only if it still can.
    const unwanted = step.dropped || (step.open && step.plan.child && isFrozen(run));
    if (unwanted && isForward(step.handler)) turn.commands.push({ type: 'abort', id: taskId(run, step) });
  } else if (step.dropped) {
    if (step.dirty && step.undo !== 'no') undo(turn, step);
  } else if (step.status === 'active')
    (step.kind === 'sleep' || step.kind === 'signal' ? steerWait : goForward)(turn, step);
}

function goForward(turn: Turn, step: StepState): void {
  const { run, now } = turn;
  if (step.effect === 'happened') {
    if (!isIrreversible(step)) giveUp(turn, step, step.error);
    else mendOutput(turn, step);
    return;
  }
  if (step.open) return settleDoubt(turn, step);
  if (step.kind !== 'retriable' && hasRunOut(turn, step)) return giveUp(turn, step, step.error);
  if (isFrozen(run)) return awaitFate(run, step);

  const unmet = unmetRequirement(turn, step);
  if (unmet) return giveUp(turn, step, unmet);
  const { window, error } = windowOf(turn, step);
  if (error) return giveUp(turn, step, error);

  if (isIrreversible(step) && step.task === 0) {
    const gate = closedGate(step);
    if (gate) return void (gate.parked ??= []).push(step);
    if (step.kind === 'retriable' && !step.behindCommits) {
      if (run.fate === 'open') {
        if (!isAdmitted(turn, step, undefined)) return;
        record(turn, { type: 'committing', at: now });
      }
      return void (run.awaitingCommits ??= []).push(step);
    }
  }

  if (attempt(turn, step, step.kind === 'prepared' ? 'prepare' : 'run', window) !== 'gone') return;
  giveUp(turn, step, { name: 'WindowClosedError', message: `The window of "${nameOf(step)}" never opens again.` });
}

/** Such a pivot may ignore its key, so calling it again for a better output could repeat its effect. */
function isAtMostOnce(turn: Turn, step: StepState): boolean {
  return step.kind === 'pivot' && codeOf(turn, step).retry.attempts === 1;
}

/** An irreversible step's output is bad. An operator may have it called again, inside its window like any attempt. */
function mendOutput(turn: Turn, step: StepState): void {
  markStuck(turn, step, 'It took effect and cannot be undone, but its output is bad.');
  if (!step.pardoned || isAtMostOnce(turn, step)) return;
  const { window, error } = windowOf(turn, step);
  if (!error) attempt(turn, step, 'run', window);
}

function hasRunOut(turn: Turn, step: StepState): boolean {
  const ending = step.pardoned ? undefined : step.answer?.outcome.type;
  return ending === 'refused' || (ending === 'unknown' && step.attempt >= codeOf(turn, step).retry.attempts);
}

/** A pivot may have taken effect. Only a success, or its `resolve` handler, can settle that. */
function settleDoubt(turn: Turn, step: StepState): void {
  if (codeOf(turn, step).handlers.resolve) {
    if (!runAgain(turn, step)) attempt(turn, step, 'resolve');
    return;
  }
  const stuck = (why: string): void =>
    markStuck(turn, step, `It may have taken effect, it has no resolve handler, and ${why}.`);
  if ((step.handler === 'resolve' && !step.pardoned) || hasRunOut(turn, step)) {
    return stuck(
      step.answer?.outcome.type === 'refused' ? 'it was refused when asked again' : 'it has no attempt left',
    );
  }
  const { window, error } = windowOf(turn, step);
  if (error || attempt(turn, step, 'run', window) !== 'open') stuck('its window has closed');
}

/** At an idempotent site, a pivot in doubt uses its attempts before `resolve` has the last word. Returns whether it does. */
function runAgain(turn: Turn, step: StepState): boolean {
  const { run, now } = turn;
  if (!codeOf(turn, step).through?.site.idempotent) return false;
  if (step.handler !== 'run' || isFrozen(run) || hasRunOut(turn, step)) return false;
  const { window, error } = windowOf(turn, step);
  if (error || (window && nextOpening(window, now) !== now)) return false;
  attempt(turn, step, 'run', window);
  return true;
}

function commit(turn: Turn, step: StepState): void {
  const { run } = turn;
  if (run.fate !== 'commit') return awaitFate(run, step);
  const group = couldDrop(step);
  if (group) return void (group.parked ??= []).push(step);
  setOwes(run, step, true);
  if (step.flight === 'none') attempt(turn, step, 'commit');
}

function undo(turn: Turn, step: StepState): void {
  if (isFrozen(turn.run) && isForward(step.handler)) awaitFate(turn.run, step);
  else attempt(turn, step, step.kind === 'prepared' ? 'abort' : 'compensate');
}
