import { present } from '../errors.js';
import { errorInfo } from '../values/error-info.js';
import { askAbout } from './callback.js';
import { awaitCommitDecision, giveUp, isFrozen } from './give-up.js';
import { takeSlot } from './slots.js';
import { mailboxOf, type StepState } from './state.js';
import { record, type Draft } from './decision.js';

export function decideSleep(draft: Draft, step: StepState): void {
  if (mayWait(draft, step)) sleep(draft, step);
}

export function decideSignal(draft: Draft, step: StepState): void {
  if (mayWait(draft, step)) listen(draft, step);
}

function mayWait(draft: Draft, step: StepState): boolean {
  if (!isFrozen(draft.run)) return takeSlot(draft, step);
  awaitCommitDecision(draft.run, step);
  return false;
}

function sleep(draft: Draft, step: StepState): void {
  const { now } = draft;
  const node = step.id;
  let until = step.wait?.until;
  if (until === undefined) {
    const code = present(draft.definition?.code[step.plan.id]?.sleep, 'the code of a sleep');
    try {
      until = code.endOf(askAbout(draft, step, code.ask, 'The callback of a sleep'), now);
    } catch (error) {
      return giveUp(draft, step, errorInfo(error));
    }
    record(draft, { type: 'waiting', at: now, node, for: 'sleep', until });
  }
  if (now >= until) record(draft, { type: 'woke', at: now, node });
  else draft.commands.push({ type: 'timer', node, at: until });
}

function listen(draft: Draft, step: StepState): void {
  const { run, now } = draft;
  const node = step.id;
  const { name = '' } = step.plan;
  const mailbox = mailboxOf(run, name);
  if (mailbox.taken < mailbox.payloads.length) return record(draft, { type: 'woke', at: now, node });
  if (!step.wait) {
    const timeout = draft.definition?.code[step.plan.id]?.signal?.timeout;
    record(draft, {
      type: 'waiting',
      at: now,
      node,
      for: 'signal',
      until: timeout === undefined ? undefined : now + timeout,
    });
  }
  const until = step.wait?.until;
  if (until !== undefined && now >= until) {
    return giveUp(draft, step, { name: 'TimeoutError', message: `The signal "${name}" did not come in time.` });
  }
  mailbox.listeners.add(step);
  if (until !== undefined) draft.commands.push({ type: 'timer', node, at: until });
}
