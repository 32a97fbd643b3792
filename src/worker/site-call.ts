import { deferralBackoff } from '../core/backoff.js';
import { isForward, type Outcome } from '../core/facts.js';
import { keyOf } from '../core/ids.js';
import type { Task } from '../core/task.js';
import { isInstance, present } from '../errors.js';
import type { StepCode } from '../plan/code.js';
import { supplies, type SiteCall, type SiteHandler } from '../plan/site.js';
import { asDevalue, encode, isEncoded, isJson } from '../values/encoding.js';
import type { Context } from './context.js';
import { invalidOutput } from './endings.js';
import { pendingInText, textOfPending } from './pending-text.js';

/** What a call through a site needs from its execution. */
interface SiteExecution {
  readonly task: Task;
  readonly code: StepCode;
  readonly name: string;
  readonly signal: AbortSignal;
  contextFor(task: Task): Context;
  outcomeOf(returned: unknown): Outcome | Promise<Outcome>;
  outcomeOfThrow(thrown: unknown): Outcome;
}

class InvalidOutputError extends Error {
  override name = 'InvalidOutputError';
}

/** Calls a handler through its step's site object. */
export async function callThroughSite(execution: SiteExecution): Promise<Outcome> {
  const { task, code, name, signal } = execution;
  const { site, kind } = present(code.through, `the site of "${name}"`);
  const { handler, runId, attempt, inDoubtSince } = task;
  const succeeded = task.output !== undefined;
  const backoff = deferralBackoff(code.retry, task.deferrals ?? 0, task.id);
  const key = keyOf(task);
  const call: SiteCall = { step: name, kind, handler, key, runId, attempt, signal, succeeded, backoff, inDoubtSince };

  let output: unknown;
  let handlersText: string | undefined;
  const callHandler: SiteHandler<object> = async (members, stored) =>
    (handlersText = await textOfHandler(execution, members, stored));
  try {
    output = await (supplies(site, handler) ? site[handler]?.(call) : site.call(call, callHandler));
  } catch (thrown) {
    return isInstance(thrown, InvalidOutputError) ? invalidOutput(thrown.message) : execution.outcomeOfThrow(thrown);
  }
  // A site need not pass on what an undo or a commit returned.
  const awaited = pendingInText(output) ?? (isForward(handler) ? undefined : pendingInText(handlersText));
  if (awaited) return awaited;
  if (!isForward(handler)) return { type: 'succeeded' };
  // The log must never take a text that it cannot read back.
  if (isEncoded(output) && !isJson(output)) return { type: 'succeeded', output };
  return invalidOutput(`The site "${site.name}" must resolve to the text that the handler of "${name}" gave it.`);
}

/** Contexts have had these only since sites could add members of the same names, so those of a site take their place. */
const YIELDING_MEMBERS = ['cause', 'token'];

async function textOfHandler(execution: SiteExecution, members: object, stored: string | undefined): Promise<string> {
  const { task, code, name } = execution;
  const awaited = pendingInText(stored);
  // Afresh each time, because a site may call again, and the last call may have changed what it was given.
  const context = execution.contextFor({
    ...task,
    output: task.output ?? (awaited ? undefined : stored),
    token: task.token ?? awaited?.token,
  });
  const taken = Object.keys(members).find((member) => member in context && !YIELDING_MEMBERS.includes(member));
  if (taken) throw new TypeError(`The site of "${name}" cannot add "${taken}", which a handler's context has already.`);
  const call = present(code.handlers[task.handler], `the ${task.handler} handler of "${name}"`);
  const outcome = await execution.outcomeOf(await call(Object.assign(context, members)));
  if (outcome.type === 'invalid') throw new InvalidOutputError(outcome.error.message);
  if (outcome.type === 'pending') return textOfPending(outcome);
  // A site may store this where a worker of the first release will find it.
  return asDevalue((outcome.type === 'succeeded' ? outcome.output : undefined) ?? encode(undefined));
}
