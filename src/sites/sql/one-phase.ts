import type { SiteCall, SiteHandler } from '../../plan/site.js';
import type { Encoded } from '../../values/encoding.js';
import { Refusal } from '../../worker/endings.js';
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

export function run<Tx>(session: Session<Tx>, handler: Handler<Tx>): Promise<Encoded> {
  return session.hold(session.key, 'onePhase', async (held) => {
    if (held.found) {
      await held.confirm();
      return replay(held.found);
    }
    const output = await outputOf(session, handler);
    await held.finish('done', toStored(output));
    return output;
  });
}

export function compensate<Tx>(session: Session<Tx>, call: SiteCall, handler: Handler<Tx>): Promise<undefined> {
  return session.hold(session.key, 'onePhase', async (held) => {
    const { found } = held;
    if (found?.state === 'done') {
      await held.reopen();
      await session.withTx((tx) => handler({ tx }, fromStored(found.output)));
      await held.finish('undone');
    } else if (call.succeeded && found?.state !== 'undone') throw noRecord(call);
    else await (found ? held.confirm() : held.finish('blocked'));
    return undefined;
  });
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
