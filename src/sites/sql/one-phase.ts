import type { SiteCall, SiteHandler } from '../../plan/site.js';
import type { Encoded } from '../../values/encoding.js';
import { NeedsOperator, Refusal } from '../../worker/endings.js';
import { pendingInText } from '../../worker/pending-text.js';
import type { GuardRow } from './driver.js';
import type { Session } from './session.js';
import { fromStored, toStored } from './stored-output.js';

// Each call locks its step's guard row first, and changes it in the transaction of the handler's own work. So calls
// take turns, and the row says exactly what has been committed.

export type Handler<Tx> = SiteHandler<{ tx: Tx }>;

export const BLOCKED: GuardRow = { state: 'blocked', output: '' };

export function read<Tx>(session: Session<Tx>, handler: Handler<Tx>): Promise<Encoded> {
  return session.transact('readOnly', async (commit) => {
    const output = await outputOf(session, handler);
    await commit();
    return output;
  });
}

export function run<Tx>(session: Session<Tx>, call: SiteCall, handler: Handler<Tx>): Promise<Encoded> {
  return session.hold(session.key, 'onePhase', async (held) => {
    if (held.found) {
      await held.confirm();
      return replay(held.found);
    }
    const output = await outputOf(session, handler);
    if (call.kind === 'pivot' && pendingInText(output)) throw pendingPivot(call);
    await held.finish('done', toStored(output));
    return output;
  });
}

/** Resolves to the text for `pending()` if that is what the handler returned, in this call or an earlier one. */
export function compensate<Tx>(
  session: Session<Tx>,
  call: SiteCall,
  handler: Handler<Tx>,
): Promise<string | undefined> {
  return session.hold(session.key, 'onePhase', async (held) => {
    const { found } = held;
    if (found?.state === 'done') {
      await held.reopen();
      const awaited = ifPending(await session.withTx((tx) => handler({ tx }, fromStored(found.output))));
      await held.finish(!call.succeeded && pendingInText(found.output) ? 'voided' : 'undone', awaited);
      return awaited;
    }
    if (call.succeeded && found?.state !== 'undone')
      throw found?.state === 'voided' ? lateSuccess(call) : noRecord(call);
    await (found ? held.confirm() : held.finish('blocked'));
    return ifPending(found?.output);
  });
}

function ifPending(text: string | undefined): string | undefined {
  return pendingInText(text) && text;
}

/** The guard row resolves a pivot, so its commit must be the whole outcome. Nothing would take back its writes. */
function pendingPivot({ step }: SiteCall): Refusal {
  return new Refusal(
    `"${step}" is a pivot on an SQL site, which cannot return pending(): its writes would stay even if the outcome ` +
      'were a refusal. They have been rolled back. Write in a compensatable step, and be pending in a pivot after it.',
  );
}

/** A second call of the handler could repeat its writes, and without one the late effect might stand. */
function lateSuccess({ step }: SiteCall): NeedsOperator {
  const message =
    `"${step}" succeeded after it had been compensated while it was pending, and an SQL site commits a compensation ` +
    'only once. Undo the late effect by hand if that one did not cover it, and then resolve the step.';
  return new NeedsOperator(message, { retrying: false });
}

export async function resolve<Tx>(session: Session<Tx>): Promise<Encoded> {
  const row = await session.writeOnce(session.key, BLOCKED);
  if (row.state === 'done') return fromStored(row.output);
  throw new Refusal("The step's transaction did not commit, and now never can.");
}

export function replay({ state, output }: GuardRow): Encoded {
  if (state === 'done') return fromStored(output);
  throw new Refusal('This call came after its step had been undone or given up, so it changed nothing.');
}

/** The output is checked before the commit. A bad one is rolled back, so unlike elsewhere, nothing has happened. */
export function outputOf<Tx>(session: Session<Tx>, handler: Handler<Tx>): Promise<Encoded> {
  return session
    .withTx((tx) => handler({ tx }))
    .catch((error: unknown) => {
      if (!(error instanceof Error) || error.name !== 'InvalidOutputError') throw error;
      throw Object.assign(new Refusal(error.message), { name: error.name });
    });
}

export function noRecord({ step, handler, key }: SiteCall): Error {
  return new Error(
    `Cannot ${handler} "${step}": the log says that it succeeded, but the database has no record of that under the ` +
      `key ${key}. This may be another database, or one that has lost transactions.`,
  );
}
