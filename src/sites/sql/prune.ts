import type { Client } from '../../api/types.js';
import { RetryLater } from '../../worker/endings.js';
import type { Connection, Driver } from './driver.js';
import { Lender } from './lender.js';
import { keyOfRow } from './two-phase.js';

/** From 1,000 values on, MariaDB turns a list into a join, which may scan the table. */
const PAGE = 500;

/** Goes through the guard table a page at a time, and holds no connection while it asks the engine. */
export async function prune<Tx>(driver: Driver<Tx>, engine: Client): Promise<number> {
  const lender = new Lender(driver);
  const { signal } = new AbortController();
  const inTransaction = <Result>(work: (connection: Connection<Tx>) => Promise<Result>) =>
    lender.lend(signal, false, async (loan) => {
      // At a higher level, InnoDB's reads would wait for steps in flight, and hold up new ones.
      const transaction = { key: 'prune', token: '', mode: 'onePhase', isolation: 'read committed' } as const;
      loan.dirty = true;
      await loan.connection.begin(transaction);
      const result = await work(loan.connection);
      await loan.connection.commit(transaction);
      loan.dirty = false;
      return result;
    });

  let removed = 0;
  try {
    for (let after: string | undefined = ''; after !== undefined;) {
      const from: string = after;
      const rows = await inTransaction((connection) => connection.rowsAfter(from, PAGE));
      const expired = new Set(await engine.expiredKeys([...new Set(rows.map(keyOfRow))]));
      const doomed = rows.filter((row) => expired.has(keyOfRow(row)));
      if (doomed.length > 0) removed += await inTransaction((connection) => connection.remove(doomed));
      after = rows[PAGE - 1];
    }
  } catch (error) {
    if (driver.meaningOf(error) !== 'noTable') throw error instanceof RetryLater ? error.cause : error;
  }
  return removed;
}
