import type { ErrorInfo } from '../values/error-info.js';
import { isForward } from './facts.js';
import { isDropped, type NodeState, type RunState } from './state.js';

// The changes that a node can go through. Each tells the parent and queues what must react; none calls another
// node's rule, so a plan of any length is followed in a loop rather than on the stack.

export function begin(run: RunState, node: NodeState): void {
  node.status = 'active';
  if (node.parent) node.parent.begun++;
  if (node.isStep) {
    node.wait = undefined;
    consider(run, node);
  } else move(run, node);
}

export function succeed(run: RunState, node: NodeState): void {
  node.status = 'succeeded';
  secure(run, node);
  if (!node.parent) return;
  node.parent.succeeded++;
  move(run, node.parent);
}

/** Nothing follows a node that fails, so its undo is due at once. */
export function fail(run: RunState, node: NodeState, error: ErrorInfo | undefined): void {
  node.status = 'failed';
  node.error = error;
  drop(run, node, error);
  release(run, node);
  if (!node.parent) return;
  node.parent.failed++;
  node.parent.error = error;
  move(run, node.parent);
}

export function secure(run: RunState, node: NodeState): void {
  if (node.secure) return;
  node.secure = true;
  if (!node.isStep) wake(run, node.parked);
  const { parent } = node;
  if (!parent) return;
  // With one member left at risk, the gate may open for the steps inside that member.
  if (--parent.atRisk <= 1) wake(run, parent.parked);
  move(run, parent);
}

/** Stops all progress in a node. Its undo waits for `release`. */
export function drop(run: RunState, node: NodeState, cause: ErrorInfo | undefined): void {
  if (isDropped(node) || node.status === 'idle') return;
  node.undo = 'waiting';
  node.stuck = undefined;
  if (node.isStep) {
    node.wait = undefined;
    node.cause = cause;
    if (node.busy || (node.flight !== 'none' && isForward(node.handler))) consider(run, node);
  } else for (const member of node.members) drop(run, member, cause);
}

/** Lets the undo of a dropped node begin. */
export function release(run: RunState, node: NodeState): void {
  if (node.undo !== 'waiting') return;
  node.undo = 'due';
  move(run, node);
  if (node.isStep) consider(run, node);
}

export function markUndone(run: RunState, node: NodeState): void {
  node.undo = 'done';
  if (!node.parent) return;
  node.parent.undone++;
  move(run, node.parent);
}

export function move(run: RunState, node: NodeState): void {
  if (node.inMoves) return;
  node.inMoves = true;
  run.moves.push(node);
}

/** Puts a node on the agenda of the next decision. */
export function consider(run: RunState, node: NodeState): void {
  if (node.inAgenda) return;
  node.inAgenda = true;
  run.agenda.push(node);
}

/** Moves a list's waiting nodes back to the agenda. */
export function wake(run: RunState, nodes: NodeState[] | undefined): void {
  if (nodes) for (const node of nodes.splice(0)) consider(run, node);
}
