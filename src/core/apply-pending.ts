// What it changes in a step that a handler is pending, and that the outcome has come.

import { present } from '../errors.js';
import type { ErrorInfo } from '../values/error-info.js';
import { cleanUpAgain, needCleanup, noteFollowUp, noteLateEffect } from './apply-effect.js';
import { isForward, type FactOf, type PendingOutcome } from './facts.js';
import { isDropped, isPending, mayStand, type RunState, type StepState } from './state.js';
import { addToken, forwardTokenOf, freeToken, isFreedByRefusal, TOKEN_CLASH } from './tokens.js';

export function notePending(
  run: RunState,
  step: StepState,
  at: number,
  { token, timeout, clash }: PendingOutcome,
): void {
  const forward = isForward(step.handler);
  if (forward && step.effect === 'none') step.effect = 'unknown';
  if (forward) needCleanup(step);
  if (clash === undefined) addToken(run, step, token, forward);
  else step.error = { name: 'TokenClashError', message: clash };
  if (clash === undefined && step.stuck === TOKEN_CLASH) step.stuck = undefined;
  if (forward && (isDropped(step) || step.effect === 'happened')) return;
  step.wait = {
    type: 'waiting',
    at,
    node: step.id,
    for: 'outcome',
    until: clash === undefined ? at + timeout : undefined,
  };
}

/** The step has moved on, and does not wait for it. But the token counts, and its handler has done something. */
export function noteLatePending(run: RunState, step: StepState, at: number, { token, clash }: PendingOutcome): void {
  if (clash === undefined) {
    const latest = isPending(step) ? forwardTokenOf(step) : undefined;
    addToken(run, step, token, true);
    if (latest) addToken(run, step, latest.token, true);
    followVerdicts(run, step, at);
  }
  if (isDropped(step)) cleanUpAgain(run, step);
}

export function noteCompletion(run: RunState, step: StepState, { at, token, outcome }: FactOf<'completed'>): void {
  const state = present(run.tokens?.get(token), 'the token of a completion');
  if (outcome.type !== 'refused') {
    state.verdict = 'succeeded';
    if (state.isForward) noteLateEffect(run, step, outcome);
  } else {
    state.refusal = outcome.error;
    if (state.verdict === 'succeeded') return;
    if (!isFreedByRefusal(state)) state.verdict = 'refused';
    else {
      const answer = step.answer?.outcome;
      if (isPending(step) && answer?.type === 'pending' && answer.token === token) takeRefusal(step, at, outcome.error);
      freeToken(run, state);
    }
  }
  followVerdicts(run, step, at);
}

/** A verdict that came while another attempt was out counts once that has answered, unless its answer says more. */
export function followVerdicts(run: RunState, step: StepState, at: number): void {
  if (step.flight !== 'none') return;
  if (isForward(step.handler)) {
    const { verdict, refusal = step.error } = forwardTokenOf(step) ?? {};
    if (verdict !== 'refused' || !refusal || step.effect !== 'unknown' || step.status !== 'active' || isDropped(step))
      return;
    // It was pending again, on a token that it may not use.
    if (isPending(step) && step.wait?.until === undefined) return;
    // A step that can be undone is undone all the same: its handler did something.
    if (!mayStand(step)) step.effect = 'none';
    takeRefusal(step, at, refusal);
    step.stuck = undefined;
    step.retryGranted = false;
  } else if (step.tokens?.some((state) => !state.isForward && !state.isSpent && state.verdict === 'succeeded')) {
    step.wait = undefined;
    step.retryGranted = false;
    step.answer = { type: 'answered', at, node: step.id, outcome: { type: 'succeeded' } };
    noteFollowUp(run, step);
  }
}

function takeRefusal(step: StepState, at: number, error: ErrorInfo): void {
  step.wait = undefined;
  step.error = error;
  step.answer = { type: 'answered', at, node: step.id, outcome: { type: 'refused', error } };
}
