import { randomBytes } from 'node:crypto';
import { checkFormat, FORMAT_VERSION, LogError } from '../log.js';
import { Outage, type Session } from './session.js';

/** One database holds any number of logs, each under a name. */
export interface Address {
  url: string;
  name: string;
}

// One transaction. Without its lock, two coordinators that start together would trip over each other's tables.
const CREATE = `
  select pg_advisory_xact_lock(hashtext('amends_logs'));
  create table if not exists amends_logs (
    id integer generated always as identity primary key,
    name text not null unique,
    format integer not null,
    epoch bigint,
    serving boolean not null default false,
    batch bigint not null default 0,
    beat bigint not null default 0,
    patience integer not null default 0
  );
  create table if not exists amends_entries (
    log integer,
    key bytea,
    value bytea not null,
    primary key (log, key)
  ) with (autovacuum_vacuum_scale_factor = 0.02);
  create unlogged table if not exists amends_requests (
    log integer,
    ticket bigint,
    caller bigint not null,
    request bytea not null,
    answer bytea,
    primary key (log, ticket)
  )`;

// Where the tables are found, and where they would be made. PostgreSQL's default path begins with a schema named for the
// role, and creating that later does not make the role's own tables another's.
const LOCATE = `
  select nspname as found, first, nspname = first or (first = current_user and is_ours and is_default) as is_own
  from pg_class join pg_namespace on pg_namespace.oid = relnamespace, lateral (
    select
      (array_remove(current_schemas(false), 'pg_catalog'))[1] as first,
      pg_get_userbyid(relowner) = current_user as is_ours,
      current_setting('search_path') like '"$user"%' as is_default
  ) as path
  where pg_class.oid = to_regclass('amends_logs')`;

/** A leader's sessions hold an advisory lock on its epoch, which the server lets go of when they end. */
export const LEADER_IS_CONNECTED = 'coalesce(not pg_try_advisory_xact_lock(epoch), false)';

/** Never on a replica, which could go on confirming an epoch that the primary has replaced. */
export async function holdEpoch(session: Session, epoch: string): Promise<void> {
  const held = await session.ask('select pg_advisory_lock_shared($1) where not pg_is_in_recovery()', [epoch]);
  if (held.length === 0) throw new Outage(`${session.location} is a replica, and a log needs the primary.`);
}

/** A `bigint` that nobody else will draw. Unlike a count, it is not used again if the database goes back in time. */
export const randomToken = () => String(randomBytes(8).readBigInt64BE());

/** The id of the log with this name, if there is one. Every use of a log starts here, so a newer one is not touched. */
export async function findLog(session: Session, name: string): Promise<string | undefined> {
  if (!(await hasTables(session))) return undefined;
  const sql = 'select id, format from amends_logs where name = $1';
  const [log] = await session.ask<{ id: string; format: string }>(sql, [name]);
  if (log) checkFormat(Number(log.format));
  return log?.id;
}

export async function findOrCreateLog(session: Session, name: string): Promise<string> {
  for (;;) {
    const id = await findLog(session, name);
    if (id !== undefined) return id;
    // Only if they are missing, so that a role which may not create tables can use those that another has made.
    if (!(await hasTables(session))) await session.ask(CREATE);
    const insert = 'insert into amends_logs (name, format) values ($1, $2) on conflict do nothing';
    await session.ask(insert, [name, FORMAT_VERSION]);
  }
}

/**
 * Tables in a later schema of the path may be another deployment's, whose runs we must not carry on. Or they may be ours
 * from before the path changed, and new ones would abandon our runs. Nothing tells which, so the user has to.
 */
async function hasTables(session: Session): Promise<boolean> {
  const [tables] = await session.ask<{ found: string; first: string; is_own: 't' | 'f' }>(LOCATE);
  if (tables?.is_own !== 'f') return tables !== undefined;
  const { found, first } = tables;
  throw new LogError(
    'LogAccessError',
    `In ${session.location}, the search_path begins with the schema "${first}", but the tables of amends are in the ` +
      `later schema "${found}", and may be another deployment's. Name one schema in the URL of the log. To go on with ` +
      `the runs in "${found}", add ${urlOptionFor(found)}. For a log of its own, add ${urlOptionFor(first)}.`,
  );
}

function urlOptionFor(schema: string): string {
  const name = /^[a-z_][a-z\d_]*$/.test(schema) ? schema : `"${schema.replaceAll('"', '""')}"`;
  return `options=${encodeURIComponent(`-c search_path=${name.replace(/[\s\\]/g, '\\$&')}`)}`;
}

export const describeLog = (session: Session, name: string) => `the log "${name}" in ${session.location}`;
