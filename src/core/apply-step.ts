import { assertNever, present } from '../errors.js';
import { ROLES } from '../plan/kinds.js';
import { encode } from '../values/encoding.js';
import type { ErrorInfo } from '../values/error-info.js';
import {
  isEffect,
  isForward,
  isLost,
  type Effect,
  type Fact,
  type FactOf,
  type Outcome,
  type PendingOutcome,
} from './facts.js';
import { clearsObstacle } from './obstacles.js';
import { isContradicted, isResolvedForward } from './repair.js';
import { takeMessage } from './signals.js';
import { countValue } from './size-limits.js';
import {
  isDropped,
  isInDoubt,
  isIrreversible,
  isPending,
  mayStand,
  setNeedsFinalising,
  type RunState,
  type StepState,
} from './state.js';
import { addToken, forwardTokenOf, freeToken, isFreedByRefusal, TOKEN_CLASH } from './tokens.js';
import { consider, move, secure, succeed } from './tree.js';

type StepFact = Exclude<
  Extract<Fact, { node: number }>,
  { type: 'failed' | 'stuck' | 'admitted' | 'accepted' | 'expanded' | 'round' | 'looped' }
>;

/** Facts about attempts set absolute values, so that the log may forget all but the latest of a long series. */
export function applyToStep(run: RunState, step: StepState, fact: StepFact): void {
  const wasInDoubt = isInDoubt(step);
  switch (fact.type) {
    case 'window':
      step.window = fact.window;
      step.stuck = undefined;
      break;
    case 'required':
      step.required = fact.holds;
      if (fact.holds) step.stuck = undefined;
      break;
    case 'waiting':
      step.wait = fact;
      if (fact.for === 'sleep') step.stuck = undefined;
      break;
    case 'woke':
      step.output = step.kind === 'signal' ? takeMessage(run, step, fact) : encode(undefined);
      conclude(run, step);
      break;
    case 'computed':
      countValue(run, (step.output = fact.output));
      conclude(run, step);
      break;
    case 'waived':
      step.error = fact.error;
      step.output = encode(undefined);
      conclude(run, step);
      break;
    case 'resolved':
      step.flight = 'none';
      noteResolution(run, step, fact);
      conclude(run, step);
      break;
    case 'dispatched':
      if (isForward(fact.handler) !== isForward(step.handler)) step.inDoubtSince = undefined;
      step.task = fact.task;
      step.handler = fact.handler;
      step.attempt = fact.attempt;
      step.since = fact.at;
      step.flight = step.kind === 'pivot' ? 'queued' : 'sent';
      step.claimedBy = step.answer = step.wait = undefined;
      step.retryGranted = false;
      if (step.cleanup !== 'neededAgain') break;
      step.cleanup = 'needed';
      spendTokens(step);
      break;
    case 'queued':
      step.flight = 'queued';
      break;
    case 'claimed':
      step.flight = 'claimed';
      step.claimedBy = fact.by;
      step.since = fact.at;
      break;
    case 'answered':
      step.flight = 'none';
      step.answer = fact;
      if (isPending(step)) step.wait = undefined;
      noteAnswer(run, step, fact.outcome);
      if (fact.outcome.type === 'pending') notePending(run, step, fact.at, fact.outcome);
      if (step.tokens) followVerdicts(run, step, fact.at);
      conclude(run, step);
      break;
    case 'late':
      step.unanswered = step.unanswered?.filter((task) => task !== fact.task);
      if (fact.outcome.type === 'pending') noteLatePending(run, step, fact.at, fact.outcome);
      else {
        settleToken(step, 'succeeded');
        noteLateEffect(run, step, fact.outcome);
      }
      conclude(run, step);
      break;
    case 'completed':
      noteCompletion(run, step, fact);
      conclude(run, step);
      break;
    case 'childNamed':
      step.childId = fact.id;
      break;
    case 'childCommitting':
      run.pivoted = true;
      secure(run, step);
      break;
    default:
      assertNever(fact);
  }
  run.openPivots += Number(isInDoubt(step)) - Number(wasInDoubt);
}

function noteAnswer(run: RunState, step: StepState, outcome: Outcome): void {
  if (outcome.type === 'refused' || outcome.type === 'unknown') step.error = outcome.error;
  if (outcome.type === 'deferred' || outcome.type === 'skipped') step.deferrals++;
  if (outcome.type !== 'skipped') step.deferralsInRow = outcome.type === 'deferred' ? step.deferralsInRow + 1 : 0;
  if (outcome.type !== 'skipped') step.losses = isLost(outcome) ? step.losses + 1 : 0;
  if (outcome.type === 'deferred' && outcome.obstacle) step.error = outcome.error;
  if (outcome.type === 'unknown' || outcome.type === 'invalid' || outcome.type === 'pending')
    step.inDoubtSince ??= step.since;
  if (clearsObstacle(step, outcome)) step.stuck = undefined;
  if (!isForward(step.handler)) {
    if (outcome.type === 'succeeded') noteFollowUp(run, step);
  } else if (isEffect(outcome)) {
    settleToken(step, 'succeeded');
    noteEffect(run, step, outcome);
  } else if (outcome.type === 'unknown') {
    if (step.effect === 'none') step.effect = 'unknown';
    if (!isIrreversible(step)) (step.unanswered ??= []).push(step.task);
    else if (step.handler === 'run') step.doubt = outcome;
    needCleanup(step);
  } else if (outcome.type === 'refused' && step.handler === 'resolve') {
    step.effect = 'none';
    settleToken(step, 'refused');
    if (step.doubt?.type === 'refused') step.error = step.doubt.error;
    else if (step.doubt) step.error = { ...outcome.error, cause: outcome.error.cause ?? step.doubt.error };
  } else if (outcome.type === 'refused' && step.doubt) step.doubt = outcome;
}

function noteEffect(run: RunState, step: StepState, effect: Effect): void {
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
function noteFollowUp(run: RunState, step: StepState): void {
  if (step.handler === 'commit') step.cleanup = 'committed';
  else step.cleanup = step.cleanup === 'neededAgain' ? 'needed' : 'none';
  step.stuck = step.inDoubtSince = undefined;
  for (const state of step.tokens ?? []) if (!state.isForward && !state.isSpent) state.verdict = 'succeeded';
  spendTokens(step);
  if (step.cleanup !== 'needed') setNeedsFinalising(run, step, false);
}

function noteLateEffect(run: RunState, step: StepState, effect: Effect): void {
  noteEffect(run, step, effect);
  if (isPending(step) && isForward(step.handler)) step.wait = undefined;
  if (isIrreversible(step)) {
    // This is the definite answer, so an attempt that is still out has nothing to add.
    step.flight = 'none';
    if (isDropped(step)) step.stuck = 'It took effect after it had been given up as failed, and it cannot be undone.';
    if (isDropped(step)) holdUpEnd(run, step);
  } else cleanUpAgain(run, step);
}

/** Something has happened that an undo which has been dispatched does not cover. */
function cleanUpAgain(run: RunState, step: StepState): void {
  needCleanup(step);
  if (step.cleanup === 'needed') step.cleanup = 'neededAgain';
  if (step.undo === 'done' && mayStand(step)) holdUpEnd(run, step);
}

function holdUpEnd(run: RunState, step: StepState): void {
  setNeedsFinalising(run, step, true);
  run.ended = false;
}

function notePending(run: RunState, step: StepState, at: number, { token, timeout, clash }: PendingOutcome): void {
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
function noteLatePending(run: RunState, step: StepState, at: number, { token, clash }: PendingOutcome): void {
  if (clash === undefined) {
    const latest = isPending(step) ? forwardTokenOf(step) : undefined;
    addToken(run, step, token, true);
    if (latest) addToken(run, step, latest.token, true);
    followVerdicts(run, step, at);
  }
  if (isDropped(step)) cleanUpAgain(run, step);
}

function noteCompletion(run: RunState, step: StepState, { at, token, outcome }: FactOf<'completed'>): void {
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
function followVerdicts(run: RunState, step: StepState, at: number): void {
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

/** The step has had a definite answer in another way, which is also that of the token that it was last pending on. */
function settleToken(step: StepState, verdict: 'succeeded' | 'refused'): void {
  const state = forwardTokenOf(step);
  if (state) state.verdict ??= verdict;
}

function spendTokens(step: StepState): void {
  for (const state of step.tokens ?? []) state.isSpent = !state.isForward;
}

function noteResolution(
  run: RunState,
  step: StepState,
  { at, node, outcome }: Extract<Fact, { type: 'resolved' }>,
): void {
  step.wait = undefined;
  if (isContradicted(step)) {
    step.stuck = undefined;
    setNeedsFinalising(run, step, false);
  } else if (!isResolvedForward(step)) {
    if (step.cleanup === 'neededAgain') step.cleanup = 'needed';
    step.answer = { type: 'answered', at, node, outcome };
    noteFollowUp(run, step);
  } else if (outcome.type === 'succeeded') {
    settleToken(step, 'succeeded');
    noteEffect(run, step, outcome);
  } else {
    if (step.kind !== 'retriable') settleToken(step, 'refused');
    step.answer = { type: 'answered', at, node, outcome };
    step.error = outcome.error;
    step.effect = 'none';
    step.retryGranted = false;
  }
}

function conclude(run: RunState, step: StepState): void {
  if (step.status === 'active' && !isDropped(step) && step.flight === 'none' && step.output !== undefined) {
    step.stuck = step.wait = undefined;
    succeed(run, step);
  }
  if (step.undo === 'due') move(run, step);
  consider(run, step);
}

function needCleanup(step: StepState): void {
  if (step.cleanup === 'none' && ROLES[step.kind].undo) step.cleanup = 'needed';
}
