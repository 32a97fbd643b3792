// The tokens of pending steps, and what each is known to stand for. A token outlasts the wait of the attempt that gave it.

import { isForward, type Completion, type PendingOutcome } from './facts.js';
import { isDropped, isIrreversible, nameOf, type RunState, type StepState, type TokenState } from './state.js';

export const TOKEN_CLASH = 'It is pending on a token that stands for another outcome, so its own can never come.';

/** Makes it the step's latest token. One that a refusal has freed begins afresh, unless that refusal outran this answer. */
export function addToken(run: RunState, step: StepState, token: string, forward: boolean): TokenState {
  const known = run.tokens?.get(token);
  if (known) known.step.tokens = known.step.tokens?.filter((other) => other !== known);
  const state =
    known && (!isFree(known) || (known.step === step && known.settledDuring === step.task))
      ? known
      : {
          token,
          step,
          isForward: forward,
          verdict: undefined,
          refusal: undefined,
          settledDuring: undefined,
          isSpent: false,
        };
  // It was taken for done along with an earlier undo, and the handler says that it is still open.
  if (state.isSpent && state.settledDuring === undefined) state.verdict = undefined;
  state.isSpent = false;
  // An earlier attempt has answered late, and they all have one effect between them.
  if (forward && step.effect === 'happened' && !isDropped(step)) state.verdict ??= 'succeeded';
  (run.tokens ??= new Map()).set(token, state);
  (step.tokens ??= []).push(state);
  return state;
}

/** What an undo is given: the token whose effect is known, or else the latest. */
export function tokenToUndo(step: StepState): string | undefined {
  return (step.tokens?.findLast((state) => state.isForward && state.verdict === 'succeeded') ?? forwardTokenOf(step))
    ?.token;
}

/** The latest of those that stand for the step's own effect. */
export function forwardTokenOf(step: StepState): TokenState | undefined {
  return step.tokens?.findLast((state) => state.isForward);
}

/**
 * A handler that never gives up takes a refusal as one failed attempt, after which any step may use the token. Until one
 * does, the token is still known, so that the refusal counts once and a success after it counts at all.
 */
export function isFree({ verdict, isForward, step }: TokenState): boolean {
  return verdict === 'refused' && (!isForward || step.kind === 'retriable');
}

/** A token names one outcome. `run` and `resolve` share theirs, and so do the attempts of one undo or commit. */
export function withClash(
  run: RunState,
  step: StepState,
  outcome: PendingOutcome,
  forward = isForward(step.handler),
): PendingOutcome {
  const { token } = outcome;
  const owner = run.tokens?.get(token);
  if (owner && isFree(owner)) return outcome;
  if (owner && owner.step !== step)
    return { ...outcome, clash: `The token "${token}" belongs to "${nameOf(owner.step)}".` };
  if (owner && owner.isForward !== forward) {
    return { ...outcome, clash: `The token "${token}" stands for the step itself. Its undo or commit needs another.` };
  }
  // A success that came during this very attempt has merely outrun its answer.
  if (owner?.isSpent && owner.verdict === 'succeeded' && (owner.settledDuring ?? step.task) !== step.task) {
    return {
      ...outcome,
      clash: `The token "${token}" stands for an earlier undo, and the step has taken effect since.`,
    };
  }
  if (!run.forgotten?.some(({ tokens }) => tokens.some((other) => other.token === token))) return outcome;
  return { ...outcome, clash: `The token "${token}" belongs to a step of an earlier round.` };
}

/** How an outcome stands to what is known of its token. */
export function bearingOf(
  state: TokenState,
  { type }: Pick<Completion, 'type'>,
): 'news' | 'repeated' | 'contradiction' {
  const { verdict, step } = state;
  if (type === 'refused') return verdict === undefined ? 'news' : verdict === 'refused' ? 'repeated' : 'contradiction';
  // All of a step's attempts share its key, and so have one effect between them, until that is undone.
  const hasHappened = state.isForward && step.effect === 'happened' && (!isDropped(step) || isIrreversible(step));
  return verdict === 'succeeded' || hasHappened ? 'repeated' : 'news';
}

/** The step has had a definite answer in another way, which is also that of the token that it was last pending on. */
export function settleToken(step: StepState, verdict: 'succeeded' | 'refused'): void {
  const state = forwardTokenOf(step);
  if (state) state.verdict ??= verdict;
}

/** No token that an undo or a commit has given so far covers what is left to do. */
export function spendTokens(step: StepState): void {
  for (const state of step.tokens ?? []) state.isSpent = !state.isForward;
}
