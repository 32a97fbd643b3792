// Which of a loop's rounds may be forgotten. `forgetting.ts` does that.

import { ROLES } from '../plan/kinds.js';
import { roundsOf, subtreeOf } from './copies.js';
import type { Draft } from './decision.js';
import type { FactOf } from './facts.js';
import { itemOf, ROUNDS_KEPT } from './forgetting.js';
import { couldDrop } from './gate.js';
import { isKept } from './outputs.js';
import { isDropped, isIrreversible, mayStand, type GroupState, type NodeState, type StepState } from './state.js';

/** By one new round. More than one, so that a loop catches up once its old rounds have become final. */
const MAX_FORGOTTEN_AT_ONCE = 20;

/** For the fact that begins a loop's next round. It looks at a few rounds, however many there are. */
export function roundsToForget(draft: Draft, loop: GroupState): Pick<FactOf<'round'>, 'forgets' | 'forgotEffects'> {
  const { run, roundsKept = ROUNDS_KEPT } = draft;
  const old = loop.members.length + 1 - roundsKept;
  const found = new Set<NodeState>();
  const tryAt = (place: number) => {
    const round = place >= 0 && place < old ? loop.members[place] : undefined;
    return round !== undefined && (found.has(round) || isSettled(draft, round)) && found.add(round);
  };
  for (let place = 0; place < MAX_FORGOTTEN_AT_ONCE && tryAt(place);) place++;
  // One that stays must not keep all those after it. And each that has stayed gets its turn again.
  tryAt(old - 1);
  tryAt(roundsOf(loop) % old);
  const rounds = [...found];
  const forgotEffects = run.forgotEffects || rounds.some((round) => subtreeOf(round).some(isKept));
  return {
    forgets: rounds.length > 0 ? rounds.map((round) => itemOf(round).index) : undefined,
    forgotEffects: forgotEffects || undefined,
  };
}

/** Whether nothing can undo, commit or reopen any part of a round. */
function isSettled({ run, now, retention = Infinity }: Draft, round: NodeState): boolean {
  const isSafe = couldDrop(round) === undefined;
  const isFinal = isSafe && run.commitDecision === 'commit';
  const isWithinRetention = now - (itemOf(round).endedAt ?? now) < retention;
  return subtreeOf(round).every((node) => {
    if (node.stuck !== undefined) return false;
    if (!node.isStep) return true;
    if (node.flight !== 'none' || node.needsFinalising) return false;
    if (isDropped(node)) return !mayStand(node) && !(isWithinRetention && mayTakeEffectLate(node));
    // A race around the loop could still give its payload back.
    if (node.message) return isSafe || !round.parent?.plan.isOrdered;
    return !mayStand(node) || (ROLES[node.kind].commits ? node.cleanup === 'committed' : isFinal);
  });
}

function mayTakeEffectLate(step: StepState): boolean {
  if (!ROLES[step.kind].isKept) return false;
  const hasOpenToken = step.tokens?.some(({ isForward, verdict }) => isForward && verdict !== 'succeeded') ?? false;
  return hasOpenToken || (isIrreversible(step) ? step.doubt !== undefined : (step.unanswered?.length ?? 0) > 0);
}
