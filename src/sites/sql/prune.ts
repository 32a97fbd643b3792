import type { Client } from '../../api/types.js';
import { RetryLater } from '../../worker/endings.js';
import type { Connection, Driver, GuardTable } from './driver.js';
import { Unavailable } from './failures.js';
import type { GuardTableLocator } from './guard-table.js';
import { Checkouts } from './checkouts.js';
import { newToken } from './session.js';
import { keyOfRow } from './two-phase.js';

/** From 1,000 values on, MariaDB turns a list into a join, which may scan the table. */
const PAGE_ROWS = 500;

/** Goes through the guard table a page at a time, and holds no connection while it asks the engine. */
export async function prune<Tx>(driver: Driver<Tx>, locator: GuardTableLocator<Tx>, engine: Client): Promise<number> {
  const checkouts = new Checkouts(driver);
  const { signal } = new AbortController();
  const inTransaction = <Result>(table: GuardTable, work: (connection: Connection<Tx>) => Promise<Result>) =>
    checkouts.use(signal, false, async (checkout) => {
      // At a higher level, InnoDB's reads would wait for steps in flight, and hold up new ones.
      const transaction = {
        key: 'prune',
        token: newToken(),
        mode: 'onePhase',
        isolation: 'read committed',
        table,
      } as const;
      checkout.dirty = true;
      await checkout.connection.begin(transaction);
      const result = await work(checkout.connection);
      await checkout.connection.commit(transaction);
      checkout.dirty = false;
      return result;
    });

  let removed = 0;
  try {
    const table = await locator.find();
    if (!table) return 0;
    for (let after: string | undefined = ''; after !== undefined;) {
      const from: string = after;
      const rows = await inTransaction(table, (connection) => connection.rowsAfter(from, PAGE_ROWS));
      const expired = new Set(await engine.expiredKeys([...new Set(rows.map(keyOfRow))]));
      const prunable = rows.filter((row) => expired.has(keyOfRow(row)));
      if (prunable.length > 0) removed += await inTransaction(table, (connection) => connection.remove(prunable));
      after = rows[PAGE_ROWS - 1];
    }
  } catch (error) {
    if (error instanceof RetryLater || error instanceof Unavailable) throw error.cause;
    if (driver.errorKindOf(error) !== 'noTable') throw error;
  }
  return removed;
}
