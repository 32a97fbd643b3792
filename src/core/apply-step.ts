import { assertNever } from '../errors.js';
import { ROLES } from '../plan/kinds.js';
import { encode, type Encoded } from '../values/encoding.js';
import { isEffect, isForward, isLost, type Effect, type Fact, type Outcome } from './facts.js';
import { clearsObstacle } from './obstacles.js';
import { isContradicted, isResolvedForward } from './repair.js';
import { countValue } from './size-limits.js';
import {
  isDropped,
  isInDoubt,
  isIrreversible,
  mailboxOf,
  setNeedsFinalising,
  type RunState,
  type StepState,
} from './state.js';
import { consider, move, secure, succeed } from './tree.js';

type StepFact = Exclude<
  Extract<Fact, { node: number }>,
  { type: 'failed' | 'stuck' | 'admitted' | 'accepted' | 'expanded' }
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
      step.output = step.kind === 'signal' ? takeSignal(run, step) : encode(undefined);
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
      if (step.cleanup === 'neededAgain') step.cleanup = 'needed';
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
      noteAnswer(run, step, fact.outcome);
      conclude(run, step);
      break;
    case 'late':
      step.unanswered = step.unanswered?.filter((task) => task !== fact.task);
      noteLateEffect(run, step, fact.outcome);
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
  if (outcome.type === 'unknown' || outcome.type === 'invalid') step.inDoubtSince ??= step.since;
  if (clearsObstacle(step, outcome)) step.stuck = undefined;
  if (!isForward(step.handler)) {
    if (outcome.type === 'succeeded') noteFollowUp(run, step);
  } else if (isEffect(outcome)) noteEffect(run, step, outcome);
  else if (outcome.type === 'unknown') {
    if (step.effect === 'none') step.effect = 'unknown';
    if (!isIrreversible(step)) (step.unanswered ??= []).push(step.task);
    else if (step.handler === 'run') step.doubt = outcome;
    needCleanup(step);
  } else if (outcome.type === 'refused' && step.handler === 'resolve') {
    step.effect = 'none';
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
  if (step.cleanup !== 'needed') setNeedsFinalising(run, step, false);
}

function noteLateEffect(run: RunState, step: StepState, effect: Effect): void {
  noteEffect(run, step, effect);
  if (isIrreversible(step)) {
    // This is the definite answer, so an attempt that is still out has nothing to add.
    step.flight = 'none';
    if (isDropped(step)) step.stuck = 'It took effect after it had been given up as failed, and it cannot be undone.';
  } else if (step.cleanup === 'needed') step.cleanup = 'neededAgain';
  if (isDropped(step) && (step.undo === 'done' || isIrreversible(step))) {
    setNeedsFinalising(run, step, true);
    run.ended = false;
  }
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
  } else if (outcome.type === 'succeeded') noteEffect(run, step, outcome);
  else {
    step.answer = { type: 'answered', at, node, outcome };
    step.error = outcome.error;
    step.effect = 'none';
    step.retryGranted = false;
  }
}

function takeSignal(run: RunState, step: StepState): Encoded | undefined {
  const mailbox = mailboxOf(run, step.plan.name ?? '');
  return mailbox.payloads[mailbox.taken++];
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
