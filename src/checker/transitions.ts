import type { Event } from '../core/events.js';
import { isForward, type Outcome } from '../core/facts.js';
import { isDropped, isIrreversible, type GroupState, type RunState, type StepState } from '../core/state.js';
import { isPivot, isRetriable } from '../plan/kinds.js';
import { encode } from '../values/encoding.js';
import { ignoresOrder } from './combinators.js';
import type { ModelRun } from './model-run.js';

/** The name of the error that a step fails with in a model run. */
export const STEP_FAILED = 'amends.check';

const error = { name: STEP_FAILED, message: '' };
const success: Outcome = { type: 'succeeded', output: encode(undefined) };

export interface Possibilities {
  canFail(step: StepState): boolean;
  canCancel: boolean;
}

/** What can happen next, without the transitions that could only lead to the same endings in another order. */
export function transitionsOf(model: ModelRun, possible: Possibilities): Event[] {
  const { run, inFlight } = model;
  for (const step of inFlight) if (isForegone(run, step)) return [progress(step)];

  const transitions: Event[] = [];
  const served = new Set<GroupState>();
  for (const step of inFlight) {
    const { parent } = step;
    const interchangeable = parent !== undefined && ignoresOrder(parent.kind) && !isIrreversible(step);
    if (!interchangeable || !served.has(parent)) transitions.push(progress(step));
    if (interchangeable) served.add(parent);

    // A dropped step that refuses only has less to undo.
    if (isDropped(step) || !isForward(step.handler) || !possible.canFail(step)) continue;
    transitions.push(report(step, { type: 'refused', error }));
    // A child is never in doubt: its run is in the same log.
    if (isPivot(step.kind) && !step.plan.child) transitions.push(report(step, { type: 'unknown', error }));
  }
  for (const { id } of model.waitingGraphs()) transitions.push({ type: 'timer', node: id });
  if (possible.canCancel && transitions.length > 0 && run.commitDecision === 'open' && !run.error)
    transitions.push({ type: 'cancel' });
  return transitions;
}

/** A step's task goes well. */
export function progress(step: StepState): Event {
  if (step.flight !== 'queued') return report(step, success);
  return { type: 'claim', node: step.id, task: step.task, by: 'check' };
}

/** The task has one possible answer, and when that comes decides nothing. */
function isForegone(run: RunState, step: StepState): boolean {
  return (
    run.commitDecision === 'abort' || step.flight === 'queued' || isRetriable(step.kind) || step.handler === 'commit'
  );
}

function report(step: StepState, outcome: Outcome): Event {
  return { type: 'report', node: step.id, task: step.task, outcome };
}
