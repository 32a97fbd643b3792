// A loop may run for ever at a flat cost, because it forgets its old rounds. That has two parts. The fact that begins a round
// says which earlier ones leave the run's state. Later, many at a time, their facts are taken out of the log, and what is
// left folds to the same state.

import { present } from '../errors.js';
import { memberAt, subtreeOf } from './copies.js';
import type { Fact } from './facts.js';
import { bytesOfSignal, dropMessagesFor } from './signals.js';
import { findNode, type ForgottenRound, type GroupState, type NodeState, type RunState } from './state.js';
import { isFree } from './tokens.js';

/** How many of its latest rounds a loop always remembers. */
export const ROUNDS_KEPT = 100;

export const itemOf = (round: NodeState) => present(round.item, 'the item of a round');

/** Takes a round out of the state. If its facts have left the log already, there is nothing to do. */
export function forget(run: RunState, loop: GroupState, index: number): void {
  const round = memberAt(loop, index);
  if (!round) return;
  loop.members.splice(loop.members.indexOf(round), 1);
  loop.begun--;
  loop.succeeded--;
  const nodes = subtreeOf(round).sort((a, b) => a.id - b.id);
  const endedAt = present(itemOf(round).endedAt, 'the end of a round');
  const left: ForgottenRound = { endedAt, nodes: nodes.map(({ id }) => id), messages: [], tokens: [] };
  for (const node of nodes) {
    if (node.item?.nodes[0] === node) run.valueBytes -= node.item.bytes;
    if (!node.isStep) continue;
    if (node.kind === 'signal') run.signals?.mailboxes.get(node.plan.name ?? '')?.listeners.delete(node);
    if (node.message) left.messages.push(node.message);
    for (const state of node.tokens ?? []) {
      run.tokens?.delete(state.token);
      if (!isFree(state)) left.tokens.push({ token: state.token, verdict: state.verdict });
    }
  }
  for (const message of dropMessagesFor(run, round)) left.messages.push(message);
  const unused = run.signals?.unused ?? [];
  const newer = unused.findIndex(({ at }) => at > endedAt);
  for (const message of unused.splice(0, newer < 0 ? unused.length : newer)) left.messages.push(message);
  for (const message of left.messages) {
    message.isForgotten = true;
    run.valueBytes -= bytesOfSignal(message.payload);
  }
  removeNodes(run.nodes, nodes);
  (run.forgotten ??= []).push(left);
}

/** Both lists are in the order of their ids. Old rounds are near the end of a run that has many other nodes. */
function removeNodes(all: NodeState[], gone: readonly NodeState[]): void {
  let [kept, next] = [all.lastIndexOf(present(gone[0], 'the plan of a round')), 0];
  for (let place = kept; place < all.length; place++) {
    const node = present(all[place], 'a node of the run');
    if (node === gone[next]) next++;
    else all[kept++] = node;
  }
  all.length = kept;
}

/** Those of a run's facts that are not about its forgotten rounds. */
export function withoutForgotten(run: RunState, facts: readonly Fact[]): readonly Fact[] {
  if (!run.forgotten) return facts;
  return facts.flatMap((fact): Fact | [] => {
    if (fact.type === 'signalled') return run.signals?.messages.get(fact.token)?.isForgotten ? [] : fact;
    if (!('node' in fact)) return fact;
    if (!findNode(run, fact.type === 'round' ? fact.first : fact.node)) return [];
    // It lost its race, and the step that took the signal next has been forgotten first.
    const message = fact.type === 'woke' ? run.signals?.messages.get(fact.took ?? '') : undefined;
    return fact.type === 'woke' && message?.isForgotten ? { ...fact, took: undefined, payload: message.payload } : fact;
  });
}

/** Whether so much has been forgotten that rewriting the rest costs no more than writing that did. */
export function isWorthCompacting({ forgotten = [], nodes }: RunState, roundsKept = ROUNDS_KEPT): boolean {
  return (
    forgotten.length >= roundsKept && forgotten.reduce((sum, round) => sum + round.nodes.length, 0) * 2 >= nodes.length
  );
}

/** The facts of the forgotten rounds have left the log. Returns what the state still held of them. */
export function dropForgotten(run: RunState): ForgottenRound[] {
  const { forgotten = [], signals } = run;
  run.forgotten = undefined;
  for (const { token, id } of forgotten.flatMap(({ messages }) => messages)) {
    signals?.messages.delete(token);
    if (id !== undefined) signals?.ids.delete(id);
  }
  return forgotten;
}
