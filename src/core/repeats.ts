import { isForward, type Fact } from './facts.js';
import { clearsObstacle } from './obstacles.js';
import { isDropped, stepAt, type RunState } from './state.js';
import { isFree, TOKEN_CLASH } from './tokens.js';

// A stuck step, or one that is told to retry later, can go round for ever. The facts of such a round touch only their
// own step, and the next round overrides them, so the log keeps just the last two rounds and a history stays bounded.

const DEFERRALS_KEPT = 8;

const IN_A_ROUND: Readonly<Record<Extract<Fact, { node: number }>['type'], boolean>> = {
  dispatched: true,
  queued: true,
  claimed: true,
  waiting: true,
  answered: true,
  window: false,
  required: false,
  woke: false,
  computed: false,
  waived: false,
  completed: false,
  late: false,
  stuck: false,
  failed: false,
  admitted: false,
  accepted: false,
  expanded: false,
  round: false,
  looped: false,
  resolved: false,
  childNamed: false,
  childCommitting: false,
};

/** Call it before the fact is applied. */
export function isRepeat(run: RunState, fact: Fact): boolean {
  if (!('node' in fact) || !IN_A_ROUND[fact.type]) return false;
  const step = stepAt(run, fact.node);
  if (step.stuck === undefined && step.deferrals < DEFERRALS_KEPT) return false;
  // Any answer to a dropped step's last forward attempt lets the undo around it move on.
  if (isDropped(step) && isForward(step.handler)) return false;
  if (fact.type !== 'answered') return true;
  const { type } = fact.outcome;
  // What is known of a token may turn any answer into the last.
  if (step.tokens?.some((state) => state.verdict !== undefined && !state.isSpent && !isFree(state))) return false;
  if (fact.outcome.type === 'pending') {
    const latest = step.tokens?.at(-1);
    const isSame = latest?.token === fact.outcome.token && latest.verdict === undefined && !latest.isSpent;
    return (
      isSame &&
      fact.outcome.clash === undefined &&
      step.stuck !== undefined &&
      step.stuck !== TOKEN_CLASH &&
      !clearsObstacle(step, fact.outcome)
    );
  }
  if (clearsObstacle(step, fact.outcome) || (type === 'unknown' && step.inDoubtSince === undefined)) return false;
  if (type === 'deferred' || type === 'skipped') return true;
  return step.stuck !== undefined && (type === 'unknown' || (type === 'refused' && step.kind !== 'pivot'));
}

/** What is worth keeping of a step's repeated facts: all from the last dispatch but one. */
export function latestRounds(facts: readonly Fact[]): Fact[] {
  const starts = facts.flatMap((fact, index) => (fact.type === 'dispatched' ? index : []));
  return facts.slice(starts.at(-2) ?? 0);
}
