import { checkOptionNames } from '../../api/options.js';
import { ignoredOptions } from '../../values/ignored-options.js';
import { invalidOption } from '../options.js';
import { ISOLATION_LEVELS, type SqlSettings } from './driver.js';

export interface SqlSiteOptions {
  /** The guard table, in lower case, with or without a schema. Default `amends_guard`, where a new connection finds it. */
  table?: string;
  /** Default: that of the pool's connections. */
  isolation?: (typeof ISOLATION_LEVELS)[number];
  /**
   * Runs each step at SERIALIZABLE, one at a time, so that the order of runs holds against other applications'
   * serializable transactions too.
   */
  tickets?: boolean;
}

const TABLE = /^([a-z_][a-z0-9_]{0,62}\.)?[a-z_][a-z0-9_]{0,62}$/;

export function settingsOf(options: SqlSiteOptions, owner: string): SqlSettings {
  checkOptionNames(options, ['table', 'isolation', 'tickets'], owner);
  const { table = 'amends_guard', isolation, tickets = false } = options;
  if (typeof table !== 'string' || !TABLE.test(table)) {
    const wanted = 'a name of lower-case letters, digits and underscores, such as "billing.amends_guard"';
    throw invalidOption(`"table" of ${owner}`, wanted, table);
  }
  if (isolation !== undefined && !ISOLATION_LEVELS.includes(isolation)) {
    throw invalidOption(`"isolation" of ${owner}`, `one of "${ISOLATION_LEVELS.join('", "')}"`, isolation);
  }
  if (typeof tickets !== 'boolean') throw invalidOption(`"tickets" of ${owner}`, 'true or false', tickets);
  const dot = table.indexOf('.');
  const names = { schema: dot < 0 ? undefined : table.slice(0, dot), table: table.slice(dot + 1) };
  if (!tickets) return { ...names, isolation, tickets };
  if (isolation !== undefined && isolation !== 'serializable') {
    throw invalidOption(`With tickets, "isolation" of ${owner}`, '"serializable"', isolation);
  }
  if (!TABLE.test(ticketTableOf(table)))
    throw invalidOption(`With tickets, "table" of ${owner}`, 'at most 56 characters', table);
  return { ...names, isolation: 'serializable', tickets };
}

/** It takes a site's options, so that one object can serve both, and warns of those that do not shape a table. */
export function migrationSettingsOf(options: SqlSiteOptions, entry: string): SqlSettings {
  const settings = settingsOf(options, 'guardTableSql()');
  const hints = { isolation: 'Give it to the site.' };
  for (const message of ignoredOptions(options, ['table', 'tickets'], `guardTableSql() of ${entry}`, hints)) {
    process.emitWarning(message, 'AmendsWarning');
  }
  return settings;
}

/**
 * It holds one counter, which every step raises first thing in its transaction. Any two steps then conflict, so a
 * serializable database must order them as they ran, whatever other transactions come between.
 */
export function ticketTableOf(table: string): string {
  return `${table}_ticket`;
}

/** A name of one part or two. One that the server gave can hold any character. */
export function quoted(quote: string, ...parts: (string | undefined)[]): string {
  return parts
    .flatMap((part) => (part === undefined ? [] : quote + part.replaceAll(quote, quote + quote) + quote))
    .join('.');
}
