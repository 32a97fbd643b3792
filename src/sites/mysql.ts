import type { Pool as CallbackPool } from 'mysql2';
import type { Pool } from 'mysql2/promise';
import { checkSiteName, hasMethods, wrongClient } from './options.js';
import { createTablesSql, mysqlDriver, type MysqlTx } from './sql/mysql-driver.js';
import { migrationSettingsOf, settingsOf, type SqlSiteOptions } from './sql/settings.js';
import { sqlSite, type SqlSite } from './sql/site.js';

export type { MysqlTx, SqlSite, SqlSiteOptions };

/** A MySQL or MariaDB database on which each step takes effect exactly once. The pool stays the caller's to end. */
export function mysqlSite(name: string, pool: Pool | CallbackPool, options: SqlSiteOptions = {}): SqlSite<MysqlTx> {
  checkSiteName(name, 'mysqlSite()');
  const inner: unknown = (pool as Partial<Pool> | undefined)?.pool ?? pool;
  if (!hasMethods(inner, 'getConnection', 'promise')) throw wrongClient('mysqlSite()', 'a pool from mysql2');
  return sqlSite(name, mysqlDriver(inner as CallbackPool, settingsOf(options, 'mysqlSite()')));
}

/** The SQL that creates the guard table, and that of the tickets, for a migration. */
export function guardTableSql(options: Pick<SqlSiteOptions, 'table' | 'tickets'> = {}): string {
  return createTablesSql(migrationSettingsOf(options, 'amends/mysql')).join('\n');
}
