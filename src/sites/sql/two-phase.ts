import type { SiteCall } from '../../plan/site.js';
import type { Encoded } from '../../values/encoding.js';
import { pause } from '../abortable.js';
import { SEPARATOR } from './driver.js';
import { StartOver } from './failures.js';
import { BLOCKED, noRecord, outputOf, replay, type Handler } from './one-phase.js';
import type { Session } from './session.js';
import { fromStored, toStored } from './stored-output.js';

// A prepared transaction holds its step's guard row, so at most one exists, and an abort that has blocked the row
// knows that none is left or can follow.
//
// Nobody can read that row until the commit. So each prepared transaction has a receipt: a second row, which is
// written once. Either its maker writes the output there, and only then reports success. Or another call finds the
// transaction first and blocks the receipt, and then may roll back what nobody will ever report.
//
// In InnoDB, a transaction that waited for a guard row which was then rolled back is left with a lock on the gap where
// its own receipt belongs. Nobody can write that receipt while it is prepared, so its maker and an abort do without.

/** MariaDB lists a transaction just before its maker lets go of it. One that is settled in between is lost from view. */
const DETACH_DELAY_MS = 200;

const receiptOf = (key: string, token: string) => key + SEPARATOR + token;
export const keyOfRow = (row: string) => row.split(SEPARATOR, 1).join();

/** The transaction that one call has prepared, for as long as it may stand. */
export interface OwnTransaction {
  token?: string;
}

/** The output of an earlier call's prepared transaction. One that has none is rolled back. */
export async function takeOver<Tx>(session: Session<Tx>, own: OwnTransaction): Promise<Encoded | undefined> {
  const { connection, key } = session;
  for (const token of await session.beforeEffect(connection.listPrepared(key))) {
    const reported = await reportedOutput(session, token, { confirm: true });
    if (reported !== undefined) return reported;
    await session.needingRights(connection.settle(key, token, 'rollback'));
  }
  if (own.token !== undefined && !(await session.beforeEffect(connection.listPrepared(key))).includes(own.token))
    own.token = undefined;
  return undefined;
}

/** Starts over if an earlier call holds the row, which is then for `takeOver` to look into. */
export async function prepare<Tx>(session: Session<Tx>, handler: Handler<Tx>, own: OwnTransaction): Promise<Encoded> {
  const { key } = session;
  const made = await session.hold(key, 'twoPhase', async (held) => {
    if (held.found) return undefined;
    const output = await outputOf(session, handler);
    await held.finish('done', toStored(output));
    return { output, token: held.token };
  });
  // A transaction that would be prepared cannot confirm the row that it found.
  if (!made) return replay(await session.writeOnce(key, BLOCKED));
  const { output, token } = made;
  own.token = token;
  const receipt = await session
    .writeOnce(receiptOf(key, token), { state: 'done', output: toStored(output) })
    .catch(async (error: unknown) => {
      // Only this call could have reported it, so it is safe to roll back.
      if (error instanceof StartOver) await session.needingRights(session.connection.settle(key, token, 'rollback'));
      throw error;
    });
  if (receipt.state !== 'done') throw new StartOver();
  return output;
}

/** The guard row is the proof, whoever committed it and whatever the server answered. */
export async function commit<Tx>(session: Session<Tx>, call: SiteCall): Promise<void> {
  const { connection, key } = session;
  let isAcknowledged = false;
  for (const token of await session.beforeEffect(connection.listPrepared(key)))
    isAcknowledged = await session.needingRights(connection.settle(key, token, 'commit'));
  await session.hold(key, 'guardOnly', async (held) => {
    if (held.found?.state !== 'done') throw noRecord(call);
    if (!isAcknowledged) await held.confirm();
  });
}

export async function abort<Tx>(session: Session<Tx>, call: SiteCall): Promise<void> {
  const { connection, key } = session;
  for (const token of await session.beforeEffect(connection.listPrepared(key))) {
    await reportedOutput(session, token, { confirm: false }).catch((error: unknown) => {
      if (!(error instanceof StartOver)) throw error;
      return pause(DETACH_DELAY_MS, session.signal);
    });
    await session.needingRights(connection.settle(key, token, 'rollback'));
  }
  await session.hold(key, 'guardOnly', async (held) => {
    if (held.found?.state === 'blocked') return held.confirm();
    if (held.found) throw new Error(`Cannot abort "${call.step}": somebody has committed its prepared transaction.`);
    // With no receipt the transaction was never here, and may still be prepared somewhere else.
    const [next = ''] = call.succeeded ? await connection.rowsAfter(key + SEPARATOR, 1) : [];
    if (call.succeeded && keyOfRow(next) !== key) throw noRecord(call);
    await held.finish('blocked');
  });
}

/** The output of a prepared transaction, if its maker may have reported it. If not, it now never will. */
async function reportedOutput<Tx>(
  session: Session<Tx>,
  token: string,
  options: { confirm: boolean },
): Promise<Encoded | undefined> {
  const receipt = await session.writeOnce(receiptOf(session.key, token), BLOCKED, options);
  if (receipt.state === 'done') return fromStored(receipt.output);
  await pause(DETACH_DELAY_MS, session.signal);
  return undefined;
}
