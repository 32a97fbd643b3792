import { randomUUID } from 'node:crypto';
import * as mysqlSites from 'amends/mysql';
import * as postgresSites from 'amends/postgres';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { asDevalue, decode, encode } from '../../src/values/encoding.js';
import { describeWithMariadb, isMysql, startMariadb } from '../support/mariadb.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { startProxy } from './proxy.js';

// The settings keep a commit through a killed server, though not through a power cut, and spare the tests the disk.
export const postgres = {
  name: 'PostgreSQL',
  describe: describeWithPostgres,
  start: () => startPostgres({ max_prepared_transactions: 100, fsync: 'off', deadlock_timeout: '50ms' }),
  makeSite: postgresSites.postgresSite,
  guardTableSql: postgresSites.guardTableSql,
  makePool: (url, size, options?) => new pg.Pool({ connectionString: url, max: size, ...options }),
  rowsOf: (result) => result.rows,
  listPrepared: 'select gid from pg_prepared_xacts',
  listBlocked: "select pid from pg_stat_activity where wait_event_type = 'Lock'",
  addUser: ['create user app', 'grant select, insert, update, delete on all tables in schema public to app'],
};
export const mariadb = {
  name: 'MariaDB',
  describe: describeWithMariadb,
  start: (settings?) => startMariadb({ innodb_flush_log_at_trx_commit: 2, ...settings }),
  makeSite: mysqlSites.mysqlSite,
  guardTableSql: mysqlSites.guardTableSql,
  makePool: (url, size, options?) => mysql.createPool({ uri: url, connectionLimit: size, ...options }),
  rowsOf: ([rows]) => rows,
  listPrepared: 'xa recover',
  listBlocked: "select id from information_schema.processlist where info like 'update account%'",
  addUser: [
    "create user app@'%'",
    "grant select, insert, update, delete on * to app@'%'",
    ...(isMysql ? ["grant xa_recover_admin on *.* to app@'%'"] : []),
  ],
};

export const add = (tx, amount, id = 1) =>
  tx.query(`update account set balance = balance + ${amount} where id = ${id}`);
export const newKey = () => randomUUID();

/** Declares a suite for each database. `newBank()` gives a test a database of its own, with two accounts of 100. */
export function onBothDatabases(suite) {
  for (const dialect of [postgres, mariadb]) {
    dialect.describe(dialect.name, () => {
      let server;
      beforeAll(async () => void (server = await dialect.start()));
      afterAll(() => server?.close());
      suite((options) => newBank(dialect, server, options), dialect);
    });
  }
}

export async function newBank(dialect, server, { size = 10, pool: poolOptions = {}, ...options } = {}) {
  const url = await server.newDatabase();
  const query = (sql) => server.query(sql, url);
  await query('create table account (id int primary key, balance int not null)');
  await query('insert into account values (1, 100), (2, 100)');
  const proxy = await startProxy(url);
  onTestFinished(proxy.close);
  const newPool = (at = proxy.url, more?) => {
    const pool = dialect.makePool(at, size, { ...poolOptions, ...more });
    onTestFinished(() => pool.end().catch(() => undefined));
    return pool;
  };
  const pool = newPool();
  const site = dialect.makeSite('bank', pool, options);

  /** Calls a site as the engine would. */
  async function call(handler, key, work = (_context) => undefined, { at = site, ...more } = {}) {
    const { signal } = new AbortController();
    const about = { step: 'a', kind: 'compensatable', handler, key, runId: 'r', attempt: 1, signal, ...more };
    const given = async (members, output) =>
      asDevalue(encode(await work({ ...members, output: output && decode(output) })));
    const text = await (['resolve', 'commit', 'abort'].includes(handler) ? at[handler](about) : at.call(about, given));
    return typeof text === 'string' ? decode(text) : text;
  }

  return {
    server,
    url,
    proxy,
    pool,
    newPool,
    site,
    query,
    call,
    balances: async () => (await query('select balance from account order by id')).map(({ balance }) => balance),
    prepared: () => query(dialect.listPrepared),
    hasBlocked: (count) => expect.poll(() => query(dialect.listBlocked)).toHaveLength(count),
  };
}
