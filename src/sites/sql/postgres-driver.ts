import { promisify } from 'node:util';
import type {
  Client,
  ClientBase,
  Pool,
  QueryArrayConfig,
  QueryArrayResult,
  QueryConfig,
  QueryResult,
  QueryResultRow,
} from 'pg';
import { present } from '../../errors.js';
import {
  CREATE_LOCK_TIMEOUT_S,
  SEPARATOR,
  type Connection,
  type Driver,
  type FoundTable,
  type GuardRow,
  type ErrorKind,
  type Send,
  type SqlSettings,
  type Transaction,
} from './driver.js';
import { Unavailable } from './failures.js';
import {
  codeOf,
  CREATED_MEANWHILE,
  endsConnection,
  explainedPrepareError,
  INSUFFICIENT_PRIVILEGE,
  isReadOnly,
  errorKindByCode,
  LOCK_NOT_AVAILABLE,
  NOT_OURS_TO_SETTLE,
  whyNotConnected,
} from './postgres-errors.js';
import { quoted, ticketTableOf } from './settings.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- rows are typed as pg types them */
/** The forms of pg's `query` that return a promise. */
export interface PostgresTx {
  query<Row extends any[] = any[]>(config: QueryArrayConfig, values?: unknown[]): Promise<QueryArrayResult<Row>>;
  query<Row extends QueryResultRow = any>(sql: string | QueryConfig, values?: unknown[]): Promise<QueryResult<Row>>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

/** The values of `synchronous_commit` under which a commit lasts, weakest first. */
const DURABILITIES = ['local', 'remote_write', 'on', 'remote_apply'];
/** The server's function that warns when a commit's wait for a standby is cancelled. The commit then succeeds. */
const STANDBY_WAIT = 'SyncRepWaitForLSN';
/** In place of the parsers of the pool and of the process. The site selects only text, so `binary` does not matter. */
const AS_TEXT = { getTypeParser: () => String };

const gidOf = (key: string, token: string) => `amends:${key}:${token}`;
const nameOf = (...parts: (string | undefined)[]) => quoted('"', ...parts);
const strongest = (...durabilities: string[]) => DURABILITIES.findLast((one) => durabilities.includes(one)) ?? 'local';

export function createTablesSql({ schema, table, tickets }: SqlSettings): string[] {
  const guard = `create table if not exists ${nameOf(schema, table)} (
  step_key text collate "C" primary key,
  state text not null,
  output text not null
);`;
  const ticket = `create table if not exists ${nameOf(schema, ticketTableOf(table))} (id int primary key, ticket bigint not null);`;
  return tickets ? [guard, ticket] : [guard];
}

/** What the connections of one pool have in common. */
interface Shared {
  settings: SqlSettings;
  /** What errors mean that say something of the connection that they came from. A handler may throw another's. */
  errorKinds: WeakMap<object, ErrorKind>;
  openSpare(): Promise<Client>;
}

export function postgresDriver(pool: Pool, settings: SqlSettings): Driver<PostgresTx> {
  // A pool reports the loss of an idle connection as an error, which ends the process if nobody listens.
  if (pool.listenerCount('error') === 0) pool.on('error', () => undefined);
  const shared: Shared = { settings, errorKinds: new WeakMap(), openSpare: () => openSpare(pool) };
  return {
    settings,
    async connect() {
      const client = await pool.connect();
      return new PostgresConnection(client, (destroy) => client.release(destroy), shared);
    },
    async connectSpare() {
      const client = await openSpare(pool);
      return new PostgresConnection(client, () => void client.end(), shared);
    },
    dropIdle() {
      // The pool serves requests a tick later, so those that wait have idle connections coming to them.
      for (let idle = pool.idleCount - pool.waitingCount; idle > 0; idle--) {
        pool
          .connect()
          .then((client) => client.release(true))
          .catch(() => undefined);
      }
    },
    errorKindOf: (error) => shared.errorKinds.get(error as object) ?? errorKindByCode(error),
    whyNotConnected,
  };
}

/** Set up as the pool sets up its own, since that may choose the role and the search path. */
async function openSpare(pool: Pool): Promise<Client> {
  const { Client: Class, options } = pool as unknown as {
    Client: typeof Client;
    options: Omit<Pool['options'], 'onConnect' | 'verify'> & {
      onConnect?: (client: ClientBase) => unknown;
      verify?: (client: ClientBase, done: (error?: Error) => void) => void;
    };
  };
  const client = new Class(options).on('error', () => undefined);
  try {
    await client.connect();
    await options.onConnect?.(client);
    pool.emit('connect', client);
    if (options.verify) await promisify(options.verify)(client);
    return client;
  } catch (error) {
    // After a login that pg itself gave up, the socket is still open.
    void client.end();
    throw error;
  }
}

class PostgresConnection implements Connection<PostgresTx> {
  readonly takeWrites = true;
  /** The `application_name` of its latest transaction. Unlike a process id, that means the same through a pooler. */
  #label: string | undefined;
  /** Of the latest transaction, if it has a guard table. */
  #guard: { table: string; siteRole: string; sessionRole: string; durability: string } | undefined;
  /** Whether a refusal to write is the server's doing, and not that of a `read` step or of a handler. */
  #expectsToWrite = true;
  #broken = false;
  #retired = false;
  readonly #onError = () => (this.#broken = true);

  constructor(
    private readonly client: ClientBase,
    private readonly giveUp: (destroy: boolean) => void,
    private readonly shared: Shared,
  ) {
    client.on('error', this.#onError);
  }

  /** `show` and `set` take no snapshot. Every setting is local, so none outlasts the transaction. */
  async begin({ token, mode, table, isolation = this.shared.settings.isolation }: Transaction): Promise<void> {
    await this.#leaveAbandoned();
    const modes = `${isolation ? ` isolation level ${isolation}` : ''}${mode === 'readOnly' ? ' read only' : ''}`;
    this.#label = `amends ${token}`;
    this.#guard = undefined;
    this.#expectsToWrite = table !== undefined;
    const [sessionRole = 'none', ...durabilities] = await this.#batch(
      `begin${modes}`,
      ...(table ? ['show role', 'show synchronous_commit'] : []),
      ...(table ? ['set local synchronous_commit to default', 'show synchronous_commit'] : []),
      ...(table?.role === undefined ? [] : [`set local role ${nameOf(table.role)}`]),
      `set local application_name = '${this.#label}'`,
    );
    this.#guard = table && {
      table: nameOf(table.schema, this.shared.settings.table),
      siteRole: table.role ?? sessionRole,
      sessionRole,
      durability: strongest(...durabilities),
    };
  }

  async beforeHandler(schema: string | undefined): Promise<void> {
    const { siteRole, sessionRole } = this.#guarded;
    if (sessionRole !== siteRole) await this.#query(`set local role ${nameOf(sessionRole)}`);
    if (schema !== undefined) {
      const sql =
        "select set_config('search_path', concat_ws(', ', $1::text, nullif(current_setting('search_path'), '')), true)";
      await this.#query(sql, [nameOf(schema)]);
    }
    this.#expectsToWrite = false;
  }

  /** Deferred triggers are the handler's work, so they run first, under its role. */
  async afterHandler(): Promise<void> {
    const guard = this.#guarded;
    const durabilities = await this.#batch(
      'set constraints all immediate',
      'show synchronous_commit',
      `set local role ${nameOf(guard.siteRole)}`,
    );
    guard.durability = strongest(guard.durability, ...durabilities);
  }

  async commit({ key, token, mode }: Transaction): Promise<void> {
    const warnings: unknown[] = [];
    const onNotice = (notice: { routine?: string }) => notice.routine === STANDBY_WAIT && warnings.push(notice);
    this.client.on('notice', onNotice);
    try {
      // In a transaction that has failed, `commit` would roll back without an error. `set` fails.
      await this.#batch(
        'set local client_min_messages = warning',
        ...(this.#guard ? [`set local synchronous_commit = '${this.#guard.durability}'`] : []),
        mode === 'twoPhase' ? `prepare transaction '${gidOf(key, token)}'` : 'commit',
      );
    } catch (error) {
      throw explainedPrepareError(error as Error);
    } finally {
      this.client.off('notice', onNotice);
    }
    if (warnings.length === 0) return;
    throw new Error('PostgreSQL has the transaction, but its wait for a synchronous standby was cancelled.');
  }

  async rollback(): Promise<void> {
    await this.#query('rollback');
  }

  tx(send: Send): PostgresTx {
    const query = (sql: string | QueryConfig, values?: unknown[], callback?: unknown) => {
      const config = Object(sql) as { callback?: unknown };
      if (typeof values === 'function' || (callback ?? config.callback) !== undefined || 'submit' in config) {
        throw new TypeError('tx.query() returns a promise. It takes no callback, cursor or stream.');
      }
      const text: unknown = typeof sql === 'string' ? sql : (sql as QueryConfig | undefined)?.text;
      return send(text, () => this.#watch(this.client.query(sql, values)));
    };
    return { query };
  }

  isIntact(): Promise<boolean> {
    return this.#query('select').then(
      () => true,
      (error: unknown) => (this.#broken ? Promise.reject(error as Error) : false),
    );
  }

  /** After an error PostgreSQL stays in the transaction. Several statements in one text can leave it. */
  hasLeft(ending: { result: unknown } | { error: unknown }): Promise<boolean> {
    const results = 'result' in ending ? ([ending.result].flat() as QueryResult[]) : [];
    return Promise.resolve(this.#status === 'I' || results.some(({ command }) => command === 'COMMIT'));
  }

  /** The lock comes before the snapshot. Without it, whoever had waited for the row would fail to serialize. */
  async takeTicket(schema: string): Promise<void> {
    const table = nameOf(schema, ticketTableOf(this.shared.settings.table));
    await this.#query(`lock table ${table} in exclusive mode`);
    await this.#query(
      `insert into ${table} as counter values (1, 1) on conflict (id) do update set ticket = counter.ticket + 1`,
    );
  }

  // Both of these are upserts. Under SERIALIZABLE a search would lock a whole page, and unrelated steps would conflict.

  /** The advisory lock is how not to wait for the row. A prepared transaction keeps it, through a restart too. */
  async take(row: string, token: string): Promise<GuardRow | undefined> {
    const { rows } = await this.#query(
      `insert into ${this.#table} as guard (step_key, state, output)
       select $1::text, 'open', $2::text where pg_try_advisory_xact_lock(hashtextextended('amends:' || $1::text, 0))
       on conflict (step_key) do update set state = guard.state returning state, output`,
      [row, token],
    );
    return rows.map(([state, output]) => ({ state, output }) as GuardRow)[0];
  }

  async write(row: string, from: GuardRow['state'], { state, output }: GuardRow): Promise<boolean> {
    const { rows } = await this.#query(
      `insert into ${this.#table} as guard (step_key, state, output) values ($1, 'open', '')
       on conflict (step_key) do update set state = $3, output = $4 where guard.state = $2 returning state`,
      [row, from, state, output],
    );
    return rows[0]?.[0] === state;
  }

  async rowsAfter(row: string, limit: number): Promise<string[]> {
    const sql = `select step_key from ${this.#table} where step_key > $1 order by step_key limit ${limit}`;
    return (await this.#query(sql, [row])).rows.flat();
  }

  async remove(rows: readonly string[]): Promise<number> {
    return (await this.#query(`delete from ${this.#table} where step_key = any($1)`, [rows])).rowCount ?? 0;
  }

  async defaults(): Promise<{ schema: string | undefined; role: string | undefined }> {
    const { rows } = await this.#query("select coalesce(current_schema()::text, ''), current_setting('role')");
    const [schema, role] = rows.flat();
    return { schema: schema === '' ? undefined : schema, role };
  }

  /** Anybody can give a view this name, or a table a policy, whose code would then run with the site's rights. */
  async tablesNamed(name: string, column: string): Promise<FoundTable[]> {
    const { rows } = await this.#query(
      `select nspname::text, pg_table_is_visible(class.oid)::text,
         (relkind in ('r', 'p') and not row_security_active(class.oid) and has_schema_privilege(relnamespace, 'usage')
           and has_table_privilege(class.oid, 'select') and has_table_privilege(class.oid, 'insert')
           and has_table_privilege(class.oid, 'update'))::text
       from pg_catalog.pg_class class
         join pg_catalog.pg_namespace namespace on namespace.oid = relnamespace
         join pg_catalog.pg_attribute on attrelid = class.oid and attname = $2
       where relname = $1 and relkind in ('r', 'p', 'v', 'f') and relpersistence <> 't' order by nspname`,
      [name, column],
    );
    return rows.map(([schema = '', visible, usable]) => ({
      schema,
      isVisible: visible === 'true',
      isUsable: usable === 'true',
    }));
  }

  async schemasWithKey(key: string, schemas: readonly string[]): Promise<string[]> {
    const selects = schemas.map(
      (schema, index) =>
        `select '${index}'::text where exists (select from ${nameOf(schema, this.shared.settings.table)}
         where step_key = $1 or step_key between $2 and $2 || '~')`,
    );
    const found = (await this.#query(selects.join(' union all '), [key, key + SEPARATOR])).rows.flat();
    return schemas.filter((_, index) => found.includes(String(index)));
  }

  async createTables(schema: string): Promise<void> {
    try {
      for (const sql of createTablesSql({ ...this.shared.settings, schema }))
        await this.#unless(CREATED_MEANWHILE, `set local lock_timeout = '${CREATE_LOCK_TIMEOUT_S}s'; ${sql}`);
    } catch (error) {
      throw codeOf(error) === LOCK_NOT_AVAILABLE ? new Unavailable(error) : error;
    }
  }

  async listPrepared(key: string): Promise<string[]> {
    await this.#leaveAbandoned();
    const sql =
      'select gid from pg_catalog.pg_prepared_xacts where database = current_database() and starts_with(gid, $1)';
    const prefix = gidOf(key, '');
    return (await this.#query(sql, [prefix])).rows.flat().map((gid) => gid.slice(prefix.length));
  }

  /**
   * This runs in no transaction, so nothing can be set locally: neither `synchronous_commit`, for want of which the
   * answer proves nothing, nor the role that prepared it, which alone may settle it.
   */
  async settle(key: string, token: string, how: 'commit' | 'rollback'): Promise<false> {
    const gid = gidOf(key, token);
    const settle = () => this.#unless(NOT_OURS_TO_SETTLE, `${how} prepared ${this.client.escapeLiteral(gid)}`);
    try {
      await settle();
      return false;
    } catch (error) {
      if (codeOf(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    }
    const sql = "select owner::text, current_setting('role') from pg_catalog.pg_prepared_xacts where gid = $1";
    const [owner, role] = (await this.#query(sql, [gid])).rows.flat();
    if (owner === undefined) return false;
    await this.#query(`set role ${nameOf(owner)}`);
    await settle().finally(() => this.#query(`set role ${nameOf(role)}`).catch(() => this.retire()));
    return false;
  }

  retire(): void {
    this.#retired = true;
  }

  release(): void {
    const isSpent = this.#broken || this.#retired;
    this.giveUp(isSpent);
    if (!isSpent) this.client.off('error', this.#onError);
  }

  async destroy(): Promise<void> {
    this.giveUp(true);
    if (this.#label === undefined) return;
    const spare = await this.shared.openSpare();
    // A session belongs to the user who logged in, and a role that the pool has set may neither see nor end it.
    const sql = `set local role none; select pg_terminate_backend(pid) from pg_catalog.pg_stat_activity
      where application_name = '${this.#label}'`;
    await spare.query(sql).finally(() => spare.end());
  }

  get #guarded() {
    return present(this.#guard, 'the guard table of a transaction');
  }

  get #table(): string {
    return this.#guarded.table;
  }

  /** `I` outside a transaction, `T` inside one, and `E` in one that has failed. Older versions of pg do not say. */
  get #status(): unknown {
    return (this.client as { getTransactionStatus?(): unknown }).getTransactionStatus?.();
  }

  /** A step would otherwise commit the half of a transaction with which the connection went back to the pool. */
  async #leaveAbandoned(): Promise<void> {
    if (this.#status === 'T' || this.#status === 'E') await this.rollback();
  }

  async #unless(codes: readonly string[], sql: string): Promise<void> {
    await this.#query(sql).catch((error: unknown) => {
      if (!codes.includes(codeOf(error))) throw error;
    });
  }

  /** Runs several statements in one round trip, and resolves to the values that they gave. */
  async #batch(...statements: string[]): Promise<string[]> {
    return [await this.#query(statements.join('; '))].flat().flatMap(({ rows }) => rows.flat());
  }

  #query(text: string, values?: unknown[]): Promise<QueryArrayResult<string[]>> {
    const query = this.client.query<string[]>({ text, values, rowMode: 'array', types: AS_TEXT });
    return this.#watch(query, this.#expectsToWrite);
  }

  #watch<Result>(query: Promise<Result>, expectsToWrite = false): Promise<Result> {
    return query.catch((error: unknown) => {
      this.#broken ||= endsConnection(error);
      if (this.#broken && error instanceof Error) this.shared.errorKinds.set(error, 'lost');
      else if (isReadOnly(error, expectsToWrite)) this.shared.errorKinds.set(error as object, 'readOnly');
      throw error;
    });
  }
}
