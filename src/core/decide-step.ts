import { present } from '../errors.js';
import { ROLES, type Role } from '../plan/kinds.js';
import { nextOpening } from '../time/window.js';
import { attempt, awaitsOutcome } from './attempt.js';
import { decideCompute } from './decide-compute.js';
import { decideSignal, decideSleep } from './decide-wait.js';
import { codeOf, isAdmitted, markStuck, record, type Draft } from './decision.js';
import { isForward } from './facts.js';
import { closedGate, couldDrop } from './gate.js';
import { awaitCommitDecision, giveUp, isFrozen } from './give-up.js';
import { unmetRequirement } from './predicate.js';
import { oversizedNeeds } from './size-limits.js';
import { leaveSlot } from './slots.js';
import { isDropped, isInDoubt, isIrreversible, mayStand, nameOf, setNeedsFinalising, type StepState } from './state.js';
import { windowOf } from './step-window.js';
import { taskId } from './task.js';

/** How a step that is active, with no task out, makes progress. */
const ADVANCE: Readonly<Record<Role, (draft: Draft, step: StepState) => void>> = {
  compensatable: goForward,
  prepared: goForward,
  pivot: goForward,
  retriable: goForward,
  read: goForward,
  notify: goForward,
  compute: decideCompute,
  sleep: decideSleep,
  signal: decideSignal,
};

/** Does whatever one step needs now. Safe to call at any time. */
export function decideStep(draft: Draft, step: StepState): void {
  const { run } = draft;
  if (step.flight === 'none') leaveSlot(run, step);
  if (step.status === 'succeeded' && !isDropped(step)) {
    if (ROLES[step.kind].commits && step.cleanup !== 'committed') commit(draft, step);
  } else if (step.flight !== 'none') {
    // A child that cannot be undone is asked to cancel, which it does only if it still can.
    const unwanted = isDropped(step) || (isInDoubt(step) && step.plan.child && isFrozen(run));
    if (unwanted && isForward(step.handler)) draft.commands.push({ type: 'abort', id: taskId(run, step) });
  } else if (isDropped(step)) {
    if (mayStand(step) && step.undo !== 'waiting') undo(draft, step);
  } else if (step.status === 'active') ADVANCE[step.kind](draft, step);
}

function goForward(draft: Draft, step: StepState): void {
  const { run, now } = draft;
  if (step.effect === 'happened') {
    if (!isIrreversible(step)) giveUp(draft, step, step.error);
    else mendOutput(draft, step);
    return;
  }
  if (awaitsOutcome(draft, step)) return;
  if (isInDoubt(step)) return settleDoubt(draft, step);
  if (ROLES[step.kind].canFail !== 'no' && hasRunOut(draft, step)) return giveUp(draft, step, step.error);
  if (isFrozen(run)) return awaitCommitDecision(run, step);

  const unmet = (step.task === 0 ? oversizedNeeds(run, step) : undefined) ?? unmetRequirement(draft, step);
  if (unmet) return giveUp(draft, step, unmet);
  const { window, error } = windowOf(draft, step);
  if (error) return giveUp(draft, step, error);

  if (isIrreversible(step) && step.task === 0) {
    const gate = closedGate(step);
    if (gate) return void (gate.parked ??= []).push(step);
    if (ROLES[step.kind].noReturnAt === 'start' && !step.pastCommits) {
      if (run.commitDecision === 'open') {
        if (!isAdmitted(draft, step, undefined)) return;
        record(draft, { type: 'committing', at: now });
      }
      return void (run.awaitingCommits ??= []).push(step);
    }
  }

  if (attempt(draft, step, present(ROLES[step.kind].forward, 'the handler of a step'), window) !== 'gone') return;
  giveUp(draft, step, { name: 'WindowClosedError', message: `The window of "${nameOf(step)}" never opens again.` });
}

/** Such a pivot may ignore its key, so calling it again for a better output could repeat its effect. */
function isAtMostOnce(draft: Draft, step: StepState): boolean {
  return step.kind === 'pivot' && codeOf(draft, step).retry.attempts === 1;
}

/** An irreversible step's output is bad. An operator may have it called again, inside its window like any attempt. */
function mendOutput(draft: Draft, step: StepState): void {
  markStuck(draft, step, 'It took effect and cannot be undone, but its output is bad.');
  if (!step.retryGranted || isAtMostOnce(draft, step)) return;
  const { window, error } = windowOf(draft, step);
  if (!error) attempt(draft, step, 'run', window);
}

function hasRunOut(draft: Draft, step: StepState): boolean {
  const ending = step.retryGranted ? undefined : step.answer?.outcome.type;
  return ending === 'refused' || (ending === 'unknown' && step.attempt >= codeOf(draft, step).retry.attempts);
}

/** A pivot may have taken effect. Only a success, or its `resolve` handler, can settle that. */
function settleDoubt(draft: Draft, step: StepState): void {
  if (codeOf(draft, step).handlers.resolve) {
    if (!runAgain(draft, step)) attempt(draft, step, 'resolve');
    return;
  }
  const stuck = (why: string): void =>
    markStuck(draft, step, `It may have taken effect, it has no resolve handler, and ${why}.`);
  if ((step.handler === 'resolve' && !step.retryGranted) || hasRunOut(draft, step)) {
    return stuck(
      step.answer?.outcome.type === 'refused' ? 'it was refused when asked again' : 'it has no attempt left',
    );
  }
  const { window, error } = windowOf(draft, step);
  if (error || attempt(draft, step, 'run', window) !== 'open') stuck('its window has closed');
}

/** At an idempotent site, a pivot in doubt uses its attempts before `resolve` has the last word. Returns whether it does. */
function runAgain(draft: Draft, step: StepState): boolean {
  const { run, now } = draft;
  if (!codeOf(draft, step).through?.site.idempotent) return false;
  if (step.handler !== 'run' || isFrozen(run) || hasRunOut(draft, step)) return false;
  const { window, error } = windowOf(draft, step);
  if (error || (window && nextOpening(window, now) !== now)) return false;
  attempt(draft, step, 'run', window);
  return true;
}

function commit(draft: Draft, step: StepState): void {
  const { run } = draft;
  if (run.commitDecision !== 'commit') return awaitCommitDecision(run, step);
  const group = couldDrop(step);
  if (group) return void (group.parked ??= []).push(step);
  setNeedsFinalising(run, step, true);
  if (step.flight === 'none' && !awaitsOutcome(draft, step)) attempt(draft, step, 'commit');
}

function undo(draft: Draft, step: StepState): void {
  if (isFrozen(draft.run) && isForward(step.handler)) awaitCommitDecision(draft.run, step);
  else if (!awaitsOutcome(draft, step)) attempt(draft, step, present(ROLES[step.kind].undo, 'the undo of a step'));
}
