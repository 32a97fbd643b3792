import { assertNever } from '../errors.js';
import { ROLES } from '../plan/kinds.js';
import type { ErrorInfo } from '../values/error-info.js';
import { codeOf, markStuck, record, type Draft } from './decision.js';
import { isEffect, isForward, type Completion, type Outcome, type Resolution, type Signal } from './facts.js';
import { isFrozen } from './give-up.js';
import { canRetry } from './repair.js';
import { withinRunLimit } from './size-limits.js';
import { findNode, isDropped, isInDoubt, isIrreversible, stepAt, type RunState, type StepState } from './state.js';
import { taskId, taskOf } from './task.js';
import { bearingOf, withClash } from './tokens.js';
import { consider } from './tree.js';

interface AboutTask {
  node: number;
  task: number;
}

/** Everything that can happen to a run. News of a task may come twice, late or out of order. */
export type Event =
  /** The run is in a coordinator's hands, new or recovered. */
  | { type: 'resume' }
  /** The turn that a `continue` command asked for. */
  | { type: 'continue' }
  | { type: 'timer'; node: number | undefined }
  | { type: 'cancel' }
  /** Isolation wants the run to abort, if it still can. */
  | { type: 'stop'; error: ErrorInfo }
  /** These steps waited for other runs, and should ask again. */
  | { type: 'unblocked'; nodes: readonly number[] }
  /** The outcome of a token, which is ignored unless it is news. */
  | { type: 'complete'; token: string; outcome: Completion }
  // Whoever sends one of these four has checked that the run can take it.
  | ({ type: 'signal' } & Signal)
  | { type: 'retry'; token: string }
  | { type: 'resolve'; token: string; node: number; outcome: Resolution }
  | { type: 'undo'; cause?: ErrorInfo }
  /** The child run of a task has become stuck for this reason, or with none, no longer is. */
  | (AboutTask & { type: 'childStuck'; reason: string | undefined })
  /** The child run of a task is to have this id, since another run has the one that it would get. */
  | (AboutTask & { type: 'childNamed'; id: string })
  /** The child run of a task is past its point of no return. */
  | (AboutTask & { type: 'childCommits' })
  /** A worker asks to start a task. */
  | (AboutTask & { type: 'claim'; by: string })
  /** A task has not started, and looks set to wait. */
  | (AboutTask & { type: 'queued' })
  /** `early`: what has been said of the token of a pending outcome before the handler gave it. */
  | (AboutTask & { type: 'report'; outcome: Outcome; early?: readonly Completion[] });

/** Turns an event into facts. */
export function receive(draft: Draft, event: Event): void {
  const { run, now } = draft;
  switch (event.type) {
    case 'resume':
      return resume(draft);
    case 'continue':
      run.hasYielded = false;
      return;
    case 'timer':
      return considerIfRemembered(run, event.node);
    case 'cancel':
      return askToStop(draft, { name: 'CancelledError', message: 'The run was cancelled.' });
    case 'stop':
      askToStop(draft, event.error);
      return interruptPivots(draft);
    case 'unblocked':
      for (const node of event.nodes) considerIfRemembered(run, node);
      return;
    case 'signal':
      return record(draft, { ...event, type: 'signalled', at: now });
    case 'complete':
      return complete(draft, event.token, event.outcome);
    case 'retry':
      if (run.nodes.some(canRetry)) record(draft, { type: 'retried', at: now, token: event.token });
      return;
    case 'resolve': {
      const step = stepAt(run, event.node);
      if (step.flight !== 'none') draft.commands.push({ type: 'abort', id: taskId(run, step) });
      return record(draft, { type: 'resolved', at: now, token: event.token, node: step.id, outcome: event.outcome });
    }
    case 'undo':
      return record(draft, { type: 'undoing', at: now, cause: event.cause });
    case 'childStuck': {
      const step = inFlight(run, event);
      if (step) markStuck(draft, step, event.reason);
      return;
    }
    case 'childCommits': {
      const step = inFlight(run, event);
      // The child may go on for months, or need a row that its parent holds prepared. So the parent must not stand still
      // for an answer that is certain.
      if (step && isInDoubt(step) && !step.secure) record(draft, { type: 'childCommitting', at: now, node: step.id });
      return;
    }
    case 'childNamed':
      if (inFlight(run, event)) record(draft, { type: 'childNamed', at: now, node: event.node, id: event.id });
      return;
    case 'claim': {
      const step = inFlight(run, event);
      if (step) claim(draft, step, event.by);
      return;
    }
    case 'queued':
      if (inFlight(run, event)?.flight === 'sent') record(draft, { type: 'queued', at: now, node: event.node });
      return;
    case 'report':
      return report(draft, event);
    default:
      assertNever(event);
  }
}

function considerIfRemembered(run: RunState, id: number | undefined): void {
  const node = id === undefined ? undefined : findNode(run, id);
  if (node) consider(run, node);
}

function report(draft: Draft, event: Extract<Event, { type: 'report' }>): void {
  const { run, now } = draft;
  const { node, task, outcome, early = [] } = event;
  const step = findNode(run, node);
  if (!step?.isStep) return;
  const isOnTime = inFlight(run, event) !== undefined;
  if (outcome.type !== 'pending') {
    if (isOnTime) record(draft, { type: 'answered', at: now, node, outcome: withinRunLimit(run, step, outcome) });
    else if (isEffect(outcome) && isNews(step, task)) {
      record(draft, { type: 'late', at: now, node, task, outcome: withinRunLimit(run, step, outcome) });
    }
    return;
  }
  if (isOnTime) record(draft, { type: 'answered', at: now, node, outcome: withClash(run, step, outcome) });
  else if (isNews(step, task) && (step.unanswered !== undefined || !run.tokens?.has(outcome.token))) {
    const checked = withClash(run, step, outcome, true);
    if (checked.clash === undefined || !isIrreversible(step))
      record(draft, { type: 'late', at: now, node, task, outcome: checked });
  }
  for (const completion of early) complete(draft, outcome.token, completion);
}

function complete(draft: Draft, token: string, outcome: Completion): void {
  const { run, now } = draft;
  const state = run.tokens?.get(token);
  const bearing = state && bearingOf(state, outcome);
  // A contradiction is noted once, however often it is made.
  if (!state || bearing === 'repeated' || (bearing === 'contradiction' && state.refusal)) return;
  const { step } = state;
  record(draft, { type: 'completed', at: now, node: step.id, token, outcome: withinRunLimit(run, step, outcome) });
}

/** The step, if this task is its current one and has no answer yet. */
export function inFlight(run: RunState, { node, task }: AboutTask): StepState | undefined {
  const step = findNode(run, node);
  return step?.isStep && step.task === task && step.flight !== 'none' ? step : undefined;
}

export function askToStop(draft: Draft, error: ErrorInfo): void {
  const { run, now } = draft;
  if (run.commitDecision === 'open' && !run.error && !run.pivoted && run.root.status !== 'failed') {
    record(draft, { type: 'stopping', at: now, error });
  }
}

/** A pivot that is caught in a deadlock would answer only at its timeout. One with a `resolve` can be asked sooner. */
function interruptPivots(draft: Draft): void {
  const { run } = draft;
  for (const step of draft.definition && isFrozen(run) ? run.nodes : []) {
    if (!step.isStep || !isInDoubt(step) || step.flight === 'none' || step.handler !== 'run') continue;
    if (codeOf(draft, step).handlers.resolve) draft.commands.push({ type: 'abort', id: taskId(run, step) });
  }
}

function resume(draft: Draft): void {
  const { run, now } = draft;
  if (!draft.definition) return;
  const { deadline } = run.started;
  if (deadline !== undefined && run.commitDecision === 'open' && run.root.status !== 'idle')
    draft.commands.push({ type: 'timer', node: undefined, at: deadline });
  for (const step of run.nodes) {
    if (!step.isStep || step.flight === 'none') continue;
    if (step.flight === 'queued') {
      record(draft, { type: 'answered', at: now, node: step.id, outcome: { type: 'skipped' } });
    } else {
      const task = taskOf(draft, step, codeOf(draft, step));
      draft.commands.push({ type: 'adopt', task, claimedBy: step.claimedBy });
    }
  }
}

/** The task stays in flight if it may start, and is skipped if not. */
function claim(draft: Draft, step: StepState, by: string): void {
  const { run, now } = draft;
  const node = step.id;
  if (step.flight === 'claimed') return;
  const unwanted = isForward(step.handler) && (isDropped(step) || (isFrozen(run) && !isInDoubt(step)));
  if (unwanted) record(draft, { type: 'answered', at: now, node, outcome: { type: 'skipped' } });
  else if (step.flight === 'queued') record(draft, { type: 'claimed', at: now, node, by });
}

/** Whether the effect of an attempt that was given up changes anything. */
function isNews(step: StepState, task: number): boolean {
  if (task > step.task) return false;
  if (isIrreversible(step)) return step.effect !== 'happened';
  if (isDropped(step) ? !ROLES[step.kind].undo : step.status === 'succeeded') return false;
  return step.unanswered?.includes(task) ?? false;
}
