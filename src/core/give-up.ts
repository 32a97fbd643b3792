import { ROLES } from '../plan/kinds.js';
import type { ErrorInfo } from '../values/error-info.js';
import { nameOf, type NodeState, type RunState } from './state.js';
import { markStuck, record, type Draft } from './decision.js';

/** The run is asked to abort, and cannot tell yet whether it may. It starts nothing and undoes nothing meanwhile. */
export function isFrozen(run: RunState): boolean {
  return run.commitDecision === 'open' && run.error !== undefined;
}

export function awaitCommitDecision(run: RunState, node: NodeState): void {
  (run.awaitingCommitDecision ??= []).push(node);
}

/**
 * A node cannot go on, and fails, or if it is a notice, is done without. But if the plan counts on it not to, the run aborts if it still may, and is
 * otherwise stuck.
 */
export function giveUp(draft: Draft, node: NodeState, cause: ErrorInfo | undefined): void {
  const { run, now } = draft;
  const error = { name: 'Error', message: 'The step failed.', ...cause, step: nameOf(node) };
  if (node.plan.fallible) return record(draft, { type: 'failed', at: now, node: node.id, error });
  if (node.isStep && ROLES[node.kind].canFail === 'waived')
    return record(draft, { type: 'waived', at: now, node: node.id, error });
  const verb = node.isStep || node.begun === 0 ? 'start' : 'go on';
  if (run.commitDecision === 'commit') return markStuck(draft, node, `It cannot ${verb}: ${error.message}`);
  if (!run.error) record(draft, { type: 'stopping', at: now, error });
  awaitCommitDecision(run, node);
}
