import mysql from 'mysql2';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isMysql } from '../support/mariadb.js';
import { newKey, onBothDatabases, postgres } from './databases.js';

const ROUND_TRIPS = {
  PostgreSQL: { run: 5, compensate: 6, prepare: 9, commit: 5, abort: 10, runBesideOtherTable: 8 },
  // Each guard row that MySQL takes costs two more, to set its lock timeout and to put it back.
  MariaDB: isMysql
    ? { run: 8, compensate: 9, prepare: 20, commit: 10, abort: 18, runBesideOtherTable: 12 }
    : { run: 6, compensate: 7, prepare: 16, commit: 8, abort: 14, runBesideOtherTable: 10 },
};

onBothDatabases((newBank, dialect) => {
  test('a call that meets no trouble makes only the round trips that it needs', async () => {
    const { call, pool, query } = await newBank({ size: 1 });
    const spies =
      dialect === postgres
        ? [vi.spyOn(pg.Client.prototype, 'query')]
        : ['query', 'execute'].map((method) => vi.spyOn(mysql.Connection.prototype, method));
    onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
    async function count(handler, key, more?) {
      for (const spy of spies) spy.mockClear();
      await call(handler, key, () => 1, more);
      return spies.flatMap((spy) => spy.mock.calls).length;
    }

    const [undone, kept, dropped] = [newKey(), newKey(), newKey()];
    await call('prepare', dropped);
    const counts = {
      run: await count('run', undone),
      compensate: await count('compensate', undone, { succeeded: true }),
      prepare: await count('prepare', kept),
      commit: await count('commit', kept, { succeeded: true }),
      abort: await count('abort', dropped, { succeeded: true }),
    };
    await query('create schema other');
    await query(dialect.guardTableSql({ table: 'other.amends_guard' }));
    const at = dialect.makeSite('bank', pool);
    await call('run', newKey(), () => 1, { at });
    const runBesideOtherTable = await count('run', newKey(), { at });
    expect({ ...counts, runBesideOtherTable }).toEqual(ROUND_TRIPS[dialect.name]);
  });
});
