import type { Pool } from 'pg';
import { checkSiteName, hasMethods, wrongClient } from './options.js';
import { createTablesSql, postgresDriver, type PostgresTx } from './sql/postgres-driver.js';
import { migrationSettingsOf, settingsOf, type SqlSiteOptions } from './sql/settings.js';
import { sqlSite, type SqlSite } from './sql/site.js';

export type { PostgresTx, SqlSite, SqlSiteOptions };

/** A PostgreSQL database on which each step takes effect exactly once. The pool stays the caller's to end. */
export function postgresSite(name: string, pool: Pool, options: SqlSiteOptions = {}): SqlSite<PostgresTx> {
  checkSiteName(name, 'postgresSite()');
  // One client would run the statements of all steps in one transaction.
  if (!hasMethods(pool, 'connect', 'on', 'Client')) throw wrongClient('postgresSite()', 'a Pool from pg');
  return sqlSite(name, postgresDriver(pool, settingsOf(options, 'postgresSite()')));
}

/** The SQL that creates the guard table, and that of the tickets, for a migration. */
export function guardTableSql(options: Pick<SqlSiteOptions, 'table' | 'tickets'> = {}): string {
  return createTablesSql(migrationSettingsOf(options, 'amends/postgres')).join('\n');
}
