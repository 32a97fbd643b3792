import { assertNever } from '../errors.js';
import { encode } from '../values/encoding.js';
import { needCleanup, noteEffect, noteFollowUp, noteLateEffect } from './apply-effect.js';
import { followVerdicts, noteCompletion, noteLatePending, notePending } from './apply-pending.js';
import { isEffect, isForward, isLost, type Fact, type Outcome } from './facts.js';
import { clearsObstacle } from './obstacles.js';
import { isContradicted, isResolvedForward } from './repair.js';
import { takeMessage } from './signals.js';
import { countValue } from './size-limits.js';
import {
  isDropped,
  isInDoubt,
  isIrreversible,
  isPending,
  setNeedsFinalising,
  type RunState,
  type StepState,
} from './state.js';
import { settleToken, spendTokens } from './tokens.js';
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
