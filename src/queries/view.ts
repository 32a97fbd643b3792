import { roundsOf } from '../core/copies.js';
import { isForward, type Fact } from '../core/facts.js';
import {
  isDropped,
  isPassedOver,
  isPending,
  mayStand,
  nameOf,
  type NodeState,
  type RunState,
  type StepState,
} from '../core/state.js';
import { reasonOf } from '../core/status.js';
import { childIdOf } from '../core/task.js';
import { ROLES } from '../plan/kinds.js';
import type { AttemptView, NodeView } from '../rpc/node-view.js';
import type { RunView } from '../rpc/service.js';
import type { RunReport } from '../rpc/queries.js';
import { asItIs, opened, stored, type Stored } from '../rpc/stored.js';
import { withoutGaps } from '../values/without-gaps.js';
import { HistoryBuilder } from './history.js';
import type { LoadedRun } from './load-run.js';
import { resultOf } from './result.js';

/** All there is to know about a run, as a tree of its nodes. */
export function viewOf(loaded: LoadedRun): Stored<RunView> {
  const { state: run, facts, progressOf } = loaded;
  const attempts = attemptsByNode(facts);
  const nodeView = (node: NodeState): NodeView => ({
    ...nodeViewOf(run, node, attempts.get(node.id) ?? [], progressOf),
    members: node.isStep ? [] : node.members.map(nodeView),
  });
  return stored({ ...opened(reportOf(loaded)), plan: nodeView(run.root) });
}

/** The same without the tree. */
export function reportOf({ summary, state: run, facts }: LoadedRun): Stored<RunReport> {
  const { input, parent } = run.started;
  const result = resultOf(run);
  return stored<RunReport>({
    ...summary,
    input,
    ...withoutGaps({ parent: parent && { id: parent.id, step: parent.step }, result: result && opened(result) }),
    history: new HistoryBuilder(asItIs).tell(run, facts),
  });
}

/** One node, without its members, and with its output as it is stored. */
export function nodeViewOf(
  run: RunState,
  node: NodeState,
  attempts: AttemptView[],
  progressOf: (step: StepState) => unknown,
): Omit<NodeView, 'members'> {
  const { kind, name, count, place } = node.plan;
  const step = node.isStep ? node : undefined;
  return withoutGaps({
    kind,
    name: name && nameOf(node),
    child: childIdOf(run, node),
    key: node.parent?.plan.keys?.[place],
    count,
    rounds: !node.isStep && kind === 'loop' && node.status !== 'idle' ? roundsOf(node) : undefined,
    round: node.parent?.kind === 'loop' ? node.item?.index : undefined,
    state: stateOf(node),
    reason: reasonOf(node),
    output: node.isStep ? node.output : node.state,
    token: step && tokenOf(step),
    progress: step && progressOf(step),
    error: node.status === 'failed' || step?.stuck !== undefined || isWaived(node) ? node.error : undefined,
    attempts,
  });
}

export function stateOf(node: NodeState): NodeView['state'] {
  const step = node.isStep ? node : undefined;
  if (node.stuck !== undefined) return 'stuck';
  if (step && isPending(step) && !isDropped(step)) return 'awaiting';
  if (isWaived(node)) return 'failed';
  if (node.status === 'idle') return isPassedOver(node) ? 'unused' : step && reasonOf(step) ? 'waiting' : 'pending';
  if (isDropped(node)) {
    if (node.undo !== 'done' || (step && mayStand(step))) return 'undoing';
    if (node.status === 'failed') return 'failed';
    if (!step || (step.task > 0 && !isForward(step.handler))) return 'undone';
    if (step.answer?.outcome.type === 'refused') return 'failed';
    return step.effect === 'happened' || node.status === 'succeeded' ? 'succeeded' : 'unused';
  }
  if (node.status === 'succeeded')
    return step && ROLES[step.kind].commits && step.cleanup !== 'committed' ? 'held' : 'succeeded';
  return !step || step.flight === 'sent' || step.flight === 'claimed' ? 'running' : 'waiting';
}

/** A notice that was given up. To its plan it has succeeded, but a reader must not take it for sent. */
function isWaived(node: NodeState): boolean {
  return (
    node.isStep && ROLES[node.kind].canFail === 'waived' && node.status === 'succeeded' && node.effect !== 'happened'
  );
}

/** The token that it waits on, or else the last that it had. */
export function tokenOf(step: StepState): string | undefined {
  const answer = step.answer?.outcome;
  return isPending(step) && answer?.type === 'pending' ? answer.token : step.tokens?.at(-1)?.token;
}

export function attemptsByNode(facts: readonly Fact[]): Map<number, AttemptView[]> {
  const byNode = new Map<number, AttemptView[]>();
  // An outcome may come while a later attempt, or the undo, is pending on another token.
  const tokens = new Map<AttemptView, string>();
  for (const fact of facts) {
    if (!('node' in fact)) continue;
    const attempts = byNode.get(fact.node) ?? [];
    byNode.set(fact.node, attempts);
    const latest = attempts.at(-1);
    const at = new Date(fact.at);
    if (fact.type === 'dispatched') attempts.push({ handler: fact.handler, attempt: fact.attempt, startedAt: at });
    else if (latest && fact.type === 'claimed') latest.startedAt = at;
    else if (latest && (fact.type === 'answered' || (fact.type === 'completed' && tokens.get(latest) === fact.token))) {
      const { outcome } = fact;
      if (outcome.type === 'pending') tokens.set(latest, outcome.token);
      else tokens.delete(latest);
      Object.assign(
        latest,
        withoutGaps({ endedAt: at, outcome: outcome.type, error: 'error' in outcome ? outcome.error : undefined }),
      );
    }
  }
  return byNode;
}
