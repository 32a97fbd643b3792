// What it changes in a step that its effect has happened, or has been undone or committed.

import { ROLES } from '../plan/kinds.js';
import { isForward, type Effect } from './facts.js';
import { countValue } from './size-limits.js';
import {
  isDropped,
  isIrreversible,
  isPending,
  mayStand,
  setNeedsFinalising,
  type RunState,
  type StepState,
} from './state.js';
import { spendTokens } from './tokens.js';

export function noteEffect(run: RunState, step: StepState, effect: Effect): void {
  step.effect = 'happened';
  countValue(run, effect.output);
  needCleanup(step);
  if (effect.type === 'invalid') {
    step.error = effect.error;
    step.rejected = effect.output;
  } else if (step.status !== 'succeeded') step.output = effect.output;
  if (step.kind === 'pivot' && !isDropped(step)) run.pivoted = true;
}

/** A commit or an undo has succeeded. */
export function noteFollowUp(run: RunState, step: StepState): void {
  if (step.handler === 'commit') step.cleanup = 'committed';
  else step.cleanup = step.cleanup === 'neededAgain' ? 'needed' : 'none';
  step.stuck = step.inDoubtSince = undefined;
  for (const state of step.tokens ?? []) if (!state.isForward && !state.isSpent) state.verdict ??= 'succeeded';
  spendTokens(step);
  if (step.cleanup !== 'needed') setNeedsFinalising(run, step, false);
}

export function noteLateEffect(run: RunState, step: StepState, effect: Effect): void {
  noteEffect(run, step, effect);
  if (isPending(step) && isForward(step.handler)) step.wait = undefined;
  if (isIrreversible(step)) {
    // This is the definite answer, so an attempt that is still out has nothing to add.
    step.flight = 'none';
    if (!isDropped(step)) return;
    step.stuck = 'It took effect after it had been given up as failed, and it cannot be undone.';
    holdUpEnd(run, step);
  } else cleanUpAgain(run, step);
}

/** Something has happened that an undo which has been dispatched does not cover. */
export function cleanUpAgain(run: RunState, step: StepState): void {
  needCleanup(step);
  if (step.cleanup === 'needed') step.cleanup = 'neededAgain';
  if (step.undo === 'done' && mayStand(step)) holdUpEnd(run, step);
}

function holdUpEnd(run: RunState, step: StepState): void {
  setNeedsFinalising(run, step, true);
  run.ended = false;
}

export function needCleanup(step: StepState): void {
  if (step.cleanup === 'none' && ROLES[step.kind].undo) step.cleanup = 'needed';
}
