import { assertNever, present } from '../errors.js';
import type { Layout } from '../plan/layout.js';
import { applyToStep } from './apply-step.js';
import { acceptGraph } from './combinators/graph.js';
import { behaviours } from './combinators/index.js';
import { beginRound } from './combinators/loop.js';
import type { Fact } from './facts.js';
import { expand, newRun } from './new-run.js';
import { obstacleOf } from './obstacles.js';
import { canRetry } from './repair.js';
import { addMessage } from './signals.js';
import { countError, countValue } from './size-limits.js';
import { isDropped, isInDoubt, mayStand, nodeAt, stepAt, type NodeState, type RunState } from './state.js';
import { begin, consider, drop, fail, markUndone, move, release, succeed, wake } from './tree.js';

const UNDONE = { name: 'UndoneError', message: 'The run had committed, and was asked to be undone.' };

/** Rebuilds a run from its facts. It needs only the plan's shape, and calls no user code. */
export function fold(layout: Layout, facts: readonly Fact[]): RunState {
  const run = newRun(layout, present(facts[0]?.type === 'started' ? facts[0] : undefined, 'the start of a run'));
  for (const fact of facts) apply(run, fact);
  return run;
}

/** Applies one fact, and follows it through the tree until nothing more moves without a decision. */
export function apply(run: RunState, fact: Fact): void {
  if (fact.type === 'retried' || fact.type === 'resolved') (run.repairs ??= new Set()).add(fact.token);
  const { valueBytes } = run;
  countError(run, fact);
  change(run, fact);
  // So that a round which is forgotten gives its room back.
  const item = run.root.plan.hasLoop && 'node' in fact && fact.type !== 'round' && nodeAt(run, fact.node).item;
  if (item) item.bytes += run.valueBytes - valueBytes;
  if (run.moves.length === 0) return;
  // The list grows as it is followed.
  for (const node of run.moves) follow(run, node);
  run.moves = [];
}

function change(run: RunState, fact: Fact): void {
  switch (fact.type) {
    case 'started':
      countValue(run, fact.input);
      if (fact.beginsAt === undefined) begin(run, run.root);
      return;
    case 'began':
      return begin(run, run.root);
    case 'stopping':
      run.error = fact.error;
      for (const node of run.nodes) if (node.isStep && isInDoubt(node) && node.plan.child) consider(run, node);
      return;
    case 'committing':
      run.commitDecision = 'commit';
      run.error = undefined;
      wake(run, run.awaitingCommitDecision);
      return;
    case 'aborting':
      run.commitDecision = 'abort';
      run.error = fact.error;
      wake(run, run.awaitingCommitDecision);
      // A run that has not begun has nothing to undo, but ends as any other does.
      if (run.root.status === 'idle') run.root.status = 'active';
      drop(run, run.root, fact.error);
      return release(run, run.root);
    case 'ended':
      run.ended = true;
      run.ending ??= fact;
      return;
    case 'undoing':
      run.commitDecision = 'undo';
      run.ended = false;
      run.ending = undefined;
      drop(run, run.root, fact.cause ?? UNDONE);
      return release(run, run.root);
    case 'signalled':
      return addMessage(run, fact);
    case 'retried':
      for (const node of run.nodes.filter(canRetry)) grantRetry(run, node, fact.at);
      return;
    case 'lacking':
      run.missingFields ??= new Map();
      run.missingFields.set(fact.step, new Set([...(run.missingFields.get(fact.step) ?? []), ...fact.fields]));
      return;
    case 'stuck':
      nodeAt(run, fact.node).stuck = fact.reason;
      return;
    case 'admitted': {
      const member = nodeAt(run, fact.node);
      begin(run, member);
      if (member.parent?.kind === 'choose') answered(run, member.parent);
      return;
    }
    case 'expanded': {
      const node = nodeAt(run, fact.node);
      run.nextNodeId = fact.first ?? run.nextNodeId;
      if (!node.isStep) expand(run, node, fact.items);
      return answered(run, node);
    }
    case 'round': {
      const node = nodeAt(run, fact.node);
      if (!node.isStep) beginRound(run, node, fact);
      return answered(run, node);
    }
    case 'looped': {
      const node = nodeAt(run, fact.node);
      if (!node.isStep) countValue(run, (node.state = fact.state));
      node.stuck = undefined;
      return succeed(run, node);
    }
    case 'accepted': {
      const node = nodeAt(run, fact.node);
      if (!node.isStep) acceptGraph(run, node);
      return move(run, node);
    }
    case 'failed':
      return fail(run, nodeAt(run, fact.node), fact.error);
    case 'window':
    case 'required':
    case 'waiting':
    case 'dispatched':
    case 'queued':
    case 'claimed':
    case 'answered':
    case 'late':
    case 'completed':
    case 'woke':
    case 'computed':
    case 'waived':
    case 'resolved':
    case 'childNamed':
    case 'childCommitting':
      return applyToStep(run, stepAt(run, fact.node), fact);
    default:
      assertNever(fact);
  }
}

/** A group's callback has given the answer that it was waiting for. */
function answered(run: RunState, node: NodeState): void {
  node.stuck = undefined;
  move(run, node);
}

function grantRetry(run: RunState, node: NodeState, at: number): void {
  if (node.isStep && node.task > 0) {
    node.retryGranted = node.stuck !== undefined;
    // The operator has been told that the site may have forgotten the step's keys, and wants them sent all the same.
    if (obstacleOf(node.answer?.outcome) === 'held') node.inDoubtSince = undefined;
    node.wait = { type: 'waiting', at, node: node.id, for: 'retry', until: at };
  }
  consider(run, node);
}

function follow(run: RunState, node: NodeState): void {
  node.inMoves = false;
  if (node.isStep) {
    if (node.undo === 'due' && node.flight === 'none' && !mayStand(node)) markUndone(run, node);
  } else if (node.undo === 'due') {
    if (node.undone === node.begun) markUndone(run, node);
    else behaviours[node.kind].undo(run, node);
  } else if (node.status === 'active' && !isDropped(node)) behaviours[node.kind].advance(run, node);
}
