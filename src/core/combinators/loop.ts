import { present } from '../../errors.js';
import { bytesOf } from '../../values/limits.js';
import type { FactOf } from '../facts.js';
import { forget } from '../forgetting.js';
import { addItem } from '../new-run.js';
import type { GroupState, RunState } from '../state.js';
import { begin, consider, fail } from '../tree.js';
import type { Behaviour } from './behaviour.js';
import { sequence } from './sequence.js';

/** A `sequence` of rounds, each of which is decided, and logged, in `../decide-loop.ts`. It is secure only once it is over. */
export const loop: Behaviour = {
  advance(run, node) {
    if (node.failed > 0) fail(run, node, node.error);
    else if (node.succeeded === node.begun) consider(run, node);
  },
  undo: (run, node) => sequence.undo(run, node),
  output: ({ state }) => state ?? null,
};

export function beginRound(run: RunState, node: GroupState, fact: FactOf<'round'>): void {
  const previous = node.members.at(-1)?.item;
  if (previous) previous.endedAt = fact.at;
  node.state = fact.state;
  run.nextNodeId = fact.first;
  const round = addItem(run, node, fact.index, fact.state);
  run.valueBytes += round.bytes = bytesOf(fact.state);
  begin(run, present(round.nodes[0], 'the plan of a round'));
  for (const index of fact.forgets ?? []) forget(run, node, index);
  if (fact.forgotEffects) run.forgotEffects = true;
}
