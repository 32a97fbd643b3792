import { ROLES } from '../plan/kinds.js';
import { isForward, type Resolution } from './facts.js';
import { keptSteps } from './outputs.js';
import { isDropped, isIrreversible, nameOf, type NodeState, type RunState, type StepState } from './state.js';

// When an operator may step in. Each check returns why not, as a sentence that goes on from "Run <id> …".

export function whyNoUndo(run: RunState): string | undefined {
  if (run.commitDecision === 'abort') return 'has aborted, so it leaves nothing to undo.';
  if (!run.ended) return 'has not ended. Cancel it, or wait for it to commit.';
  const kept = keptSteps(run).find((step) => ROLES[step.kind].undo !== 'compensate');
  if (kept) return `cannot be undone: it kept "${nameOf(kept)}", which is irreversible.`;
  return run.forgotEffects ? 'cannot be undone: a loop in it has forgotten rounds whose effects stand.' : undefined;
}

export function whyNoResolve(run: RunState, step: StepState, { type }: Resolution): string | undefined {
  const name = `"${nameOf(step)}"`;
  if (step.stuck === undefined) {
    const settled = step.status === 'succeeded' || step.status === 'failed' ? `, which has ${step.status}` : '';
    return `is not stuck on ${name}${settled}. Nothing was changed.`;
  }
  if (step.plan.child && step.flight !== 'none')
    return `waits for the child run of ${name}. Resolve the step in that run.`;
  if (type === 'succeeded' || isContradicted(step)) return undefined;
  if (!isResolvedForward(step))
    return `must finish the ${step.handler ?? ''} of ${name}. Do that by hand, then resolve it as done.`;
  if (step.effect === 'happened') return `knows that ${name} took effect. Resolve it with its output.`;
  if (!step.plan.fallible && ROLES[step.kind].canFail !== 'waived' && run.commitDecision === 'commit')
    return `counts on ${name}, which cannot fail. Resolve it with its output.`;
  return undefined;
}

/** Whether what an operator resolves is the step's own outcome, rather than a commit, an undo or a stray effect. */
export function isResolvedForward(step: StepState): boolean {
  return !isDropped(step) && (step.handler === undefined || isForward(step.handler));
}

/** An irreversible step took effect after it had been given up. */
export function isContradicted(step: StepState): boolean {
  return isDropped(step) && isIrreversible(step);
}

/** Whether `retry` has anything to do for a node. */
export function canRetry(node: NodeState): boolean {
  if (!node.isStep) return node.stuck !== undefined;
  return node.flight === 'none' && !isContradicted(node) && (node.stuck !== undefined || node.wait?.for === 'retry');
}
