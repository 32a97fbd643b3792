import { isForward } from '../core/facts.js';
import { isDropped, mayStand, maySucceed, type NodeState, type StepState } from '../core/state.js';
import { isPrepared, isReadOnly } from '../plan/kinds.js';
import { isNotice } from './participant.js';
import type { Phase } from './transaction.js';

// A step's operation, as policies see it, follows from the step's state and the phase that they were last told.
// Nothing here depends on which fact came last, so what a coordinator without the domain recorded is caught up with.

/** The phase that an operation has moved on to, if any. Call it again until there is none. */
export function nextPhase(step: StepState, phase: Phase | undefined): Phase | undefined {
  switch (phase) {
    case undefined:
    case 'refused':
    case 'returned':
      if (isReadOnly(step.kind) ? step.status === 'succeeded' : step.effect !== 'none')
        return hasSettledAs(step, phase);
      return step.flight !== 'none' ? 'sent' : undefined;
    case 'sent':
      return settlementOf(step);
    case 'done':
      return step.handler === 'compensate' ? 'undoSent' : undefined;
    case 'undoSent':
      return mayStand(step) ? undefined : 'undone';
    case 'cleared':
    case 'undone':
      return undefined;
  }
}

/** A step that shows an effect was sent, unless it is a prepared one whose abort is what settled it. */
function hasSettledAs(step: StepState, phase: Phase | undefined): Phase | undefined {
  return phase !== undefined && isDropped(step) ? undefined : 'sent';
}

function settlementOf(step: StepState): Phase | undefined {
  if (step.flight !== 'none') return undefined;
  // An operator can resolve a step that was never dispatched.
  if (step.handler !== undefined && !isForward(step.handler)) {
    if (step.cleanup === 'committed') return 'done';
    if (mayStand(step)) return undefined;
    return isPrepared(step.kind) ? 'refused' : 'cleared';
  }
  if (step.effect === 'happened') return isPrepared(step.kind) ? undefined : 'done';
  // No undo will ever settle a notice that is given up. One that was unknown, or pending, may have written.
  if (isNotice(step.kind) && step.inDoubtSince !== undefined) return maySucceed(step) ? undefined : 'done';
  // A read has no effect to wait for, once its answer can no longer be used.
  if (step.effect === 'unknown' && !(isReadOnly(step.kind) && isDropped(step))) return undefined;
  return step.answer?.outcome.type === 'refused' ? 'refused' : 'returned';
}

/** The same for the `undo()` of a committed run, whose compensations are its forward steps. */
export function nextPhaseOfUndo(step: StepState, phase: Phase | undefined): Phase | undefined {
  return phase === 'sent' && step.flight === 'none' && !mayStand(step) ? 'done' : undefined;
}

/** Whether a node, or a step inside it, may still be sent. */
export function mayBeSent(node: NodeState): boolean {
  return maySucceed(node);
}

export function mayBeUndone(node: NodeState): boolean {
  return node.status !== 'idle' && node.undo !== 'done';
}
