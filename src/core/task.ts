import type { Handler, StepCode } from '../plan/code.js';
import type { Definition } from '../plan/definition.js';
import type { WindowForm } from '../time/window.js';
import type { Encoded, Packed } from '../values/encoding.js';
import type { ErrorInfo } from '../values/error-info.js';
import { readingOf } from './defaults.js';
import { isForward } from './facts.js';
import { makeKey, makeTaskId } from './ids.js';
import { needsOf } from './outputs.js';
import { beginningOf, nameOf, type NodeState, type RunState, type StepState } from './state.js';
import { tokenToUndo } from './tokens.js';

/** One call of one handler, with all that a worker needs for it. */
export interface Task {
  /** No two dispatches share one. */
  id: string;
  /** The fingerprint of the definition that it belongs to. */
  plan: string;
  /** Its step's place in the plan. */
  node: number;
  handler: Handler;
  attempt: number;
  runId: string;
  input: Encoded;
  needs?: Record<string, Packed>;
  output?: Encoded;
  /** Of an undo: the error that dropped its step, and the token that the step was last pending on. */
  cause?: ErrorInfo;
  token?: string;
  window?: WindowForm;
  timeout: number;
  /** Of a child step, which the coordinator carries out itself: the step's full name. */
  child?: string;
  /** When its run began, if the run's value drops with time. */
  startedAt?: number;
  /** Inside an `each` or a loop: its step's name with its indexes. */
  step?: string;
  /** That of its run. */
  trace?: string;
  /** How many calls in a row were put off before this one. */
  deferrals?: number;
  /** When the first attempt began that may have used this one's keys without a usable answer. */
  inDoubtSince?: number;
  /** It may be what keeps killing processes, so it goes out only while no other suspect is out. */
  suspect?: true;
  /** In a child run: the number of its topmost ancestor, whose turns at the backlog it shares. */
  root?: number;
  /** Of a child step: the id of its run, if that is not the step's key. */
  childId?: string;
}

export const SUSPECT_AFTER_LOSSES = 2;

export function taskId(run: RunState, step: StepState): string {
  return makeTaskId(run.started.nonce, step.id, step.task);
}

/** The task of a step's latest dispatch. */
export function taskOf(
  { run, definition }: { run: RunState; definition: Definition | undefined },
  step: StepState,
  code: StepCode,
  window?: WindowForm,
): Task {
  const { handler = 'run' } = step;
  const { parent } = run.started;
  return {
    id: taskId(run, step),
    plan: run.started.plan,
    node: step.plan.id,
    handler,
    attempt: step.attempt,
    runId: run.started.id,
    input: run.started.input,
    needs: needsOf(run, step, readingOf(run, definition)),
    output: isForward(handler) ? undefined : (step.output ?? step.rejected),
    cause: step.cause,
    token: step.cause && tokenToUndo(step),
    window,
    timeout: code.timeout,
    child: step.plan.child && nameOf(step),
    startedAt: run.started.deadline === undefined ? undefined : beginningOf(run.started),
    step: step.item && nameOf(step),
    trace: run.started.trace,
    deferrals: step.deferralsInRow || undefined,
    inDoubtSince: step.inDoubtSince,
    suspect: isSuspect(step, code) || undefined,
    root: parent && (parent.root ?? parent.number),
    childId: step.childId,
  };
}

/** One crash is an accident, and its tasks go again together, unless a second would cost a step its last attempt. */
function isSuspect({ losses, attempt }: StepState, { retry }: StepCode): boolean {
  return losses >= SUSPECT_AFTER_LOSSES || (losses > 0 && attempt === retry.attempts);
}

/** A child run's id is the key of the step that started it, unless another run had that id. */
export function childIdOf(run: RunState, node: NodeState): string | undefined {
  if (!node.isStep || !node.plan.child || node.task === 0) return undefined;
  return node.childId ?? makeKey(run.started.nonce, node.id);
}
