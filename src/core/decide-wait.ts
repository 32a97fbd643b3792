import { present } from '../errors.js';
import type { EndOfWait } from '../plan/code.js';
import { errorInfo } from '../values/error-info.js';
import { askAbout } from './callback.js';
import { record, type Draft } from './decision.js';
import { awaitCommitDecision, giveUp, isFrozen } from './give-up.js';
import { mailboxOf, nextMessage } from './signals.js';
import { takeSlot } from './slots.js';
import type { StepState } from './state.js';

export function decideSleep(draft: Draft, step: StepState): void {
  if (!mayGoOn(draft, step)) return;
  const end = present(draft.definition?.code[step.plan.id]?.sleep, 'the code of a sleep');
  if (step.wait?.until === undefined && !beginWait(draft, step, 'sleep', end)) return;
  const until = present(step.wait?.until, 'the end of a sleep');
  if (draft.now >= until) wakeInTurn(draft, step);
  else draft.commands.push({ type: 'timer', node: step.id, at: until });
}

export function decideSignal(draft: Draft, step: StepState): void {
  if (!mayGoOn(draft, step)) return;
  const { run, now } = draft;
  const { id, name = '' } = step.plan;
  if (nextMessage(run, step)) return wakeInTurn(draft, step);
  if (!step.wait && !beginWait(draft, step, 'signal', draft.definition?.code[id]?.signal?.timeout)) return;
  const until = step.wait?.until;
  if (until !== undefined && now >= until) {
    return giveUp(draft, step, { name: 'TimeoutError', message: `The signal "${name}" did not come in time.` });
  }
  mailboxOf(run, name).listeners.add(step);
  if (until !== undefined) draft.commands.push({ type: 'timer', node: step.id, at: until });
}

/** Ends a sleep, or gives a signal step its payload. */
export function wakeStep(draft: Draft, step: StepState): void {
  const { run, now } = draft;
  const took = run.root.plan.hasLoop && step.kind === 'signal' ? nextMessage(run, step)?.token : undefined;
  record(draft, { type: 'woke', at: now, node: step.id, took });
}

/** For a step that has no handler. */
export function mayGoOn(draft: Draft, step: StepState): boolean {
  if (!isFrozen(draft.run)) return takeSlot(draft, step);
  awaitCommitDecision(draft.run, step);
  return false;
}

function wakeInTurn(draft: Draft, step: StepState): void {
  if (step.plan.isOrdered) (draft.run.awaitingOffer ??= new Set()).add(step);
  else wakeStep(draft, step);
}

/** Returns false if its callback is broken, and the step has been given up. */
function beginWait(draft: Draft, step: StepState, kind: 'sleep' | 'signal', end: EndOfWait | undefined): boolean {
  const { now } = draft;
  let until: number | undefined;
  try {
    until = end?.endOf(askAbout(draft, step, end.ask, `The callback of a ${kind}`), now);
  } catch (error) {
    giveUp(draft, step, errorInfo(error));
    return false;
  }
  record(draft, { type: 'waiting', at: now, node: step.id, for: kind, until });
  return true;
}
