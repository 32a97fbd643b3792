// What it changes in a step that a handler is pending, and that the outcome has come.

import { present } from '../errors.js';
import type { ErrorInfo } from '../values/error-info.js';
import { cleanUpAgain, needCleanup, noteFollowUp, noteLateEffect } from './apply-effect.js';
import { isForward, type FactOf, type PendingOutcome } from './facts.js';
import { isDropped, isPending, mayStand, type RunState, type StepState } from './state.js';
import { addToken, forwardTokenOf, isFree, TOKEN_CLASH } from './tokens.js';

export function notePending(
  run: RunState,
  step: StepState,
  at: number,
  { token, timeout, clash }: PendingOutcome,
): void {
  const forward = isForward(step.handler);
  if (forward && step.effect === 'none') step.effect = 'unknown';
  if (forward) needCleanup(step);
  const state = clash === undefined ? addToken(run, step, token, forward) : undefined;
  if (clash !== undefined) step.error = { name: 'TokenClashError', message: clash };
  else if (step.stuck === TOKEN_CLASH) step.stuck = undefined;
  if (forward && (isDropped(step) || step.effect === 'happened')) return;
  if (state?.refusal && isFree(state)) return takeRefusal(step, at, state.refusal);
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
  if (state.verdict !== 'succeeded') state.settledDuring = step.flight === 'none' ? 0 : step.task;
  if (outcome.type !== 'refused') {
    state.verdict = 'succeeded';
    state.refusal = undefined;
    if (state.isForward) noteLateEffect(run, step, outcome);
  } else {
    state.refusal = outcome.error;
    if (state.verdict === 'succeeded') return;
    state.verdict = 'refused';
    if (isFree(state) && isPendingOn(step, token)) takeRefusal(step, at, outcome.error);
  }
  followVerdicts(run, step, at);
}

/** A verdict that came while another attempt was out counts once that has answered, unless its answer says more. */
export function followVerdicts(run: RunState, step: StepState, at: number): void {
  if (step.flight !== 'none') return;
  if (isForward(step.handler)) {
    const latest = forwardTokenOf(step);
    const refusal = latest?.verdict === 'refused' && !isFree(latest) ? (latest.refusal ?? step.error) : undefined;
    if (!latest || !refusal || step.effect !== 'unknown' || step.status !== 'active' || isDropped(step)) return;
    // It was pending again, on a token that it may not use.
    if (isPending(step) && !isPendingOn(step, latest.token)) return;
    // As when `run` itself refuses, an earlier attempt of a pivot may still take effect. Only `resolve` speaks for them all.
    const isOpen = step.kind === 'pivot' && step.tokens?.some(({ verdict }) => verdict === undefined);
    if (isOpen && !(isPending(step) && step.handler === 'resolve')) {
      if (isPending(step)) takeRefusal(step, at, refusal);
      return;
    }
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

function isPendingOn(step: StepState, token: string): boolean {
  const answer = step.answer?.outcome;
  return isPending(step) && answer?.type === 'pending' && answer.token === token && answer.clash === undefined;
}

function takeRefusal(step: StepState, at: number, error: ErrorInfo): void {
  step.wait = undefined;
  step.error = error;
  step.answer = { type: 'answered', at, node: step.id, outcome: { type: 'refused', error } };
}
