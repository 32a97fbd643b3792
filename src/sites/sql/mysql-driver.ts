import { randomBytes } from 'node:crypto';
import mysql, { type Pool as CallbackPool, type TypeCastField } from 'mysql2';
import type { Connection as Link, ResultSetHeader } from 'mysql2/promise';
import { present } from '../../errors.js';
import { Refusal } from '../../worker/endings.js';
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
import { Misconfigured, Unavailable } from './failures.js';
import {
  endsConnection,
  isReadOnly,
  LOCK_WAIT_TIMEOUT,
  MAY_NOT_RECOVER,
  errorKindByCode,
  numberOf,
  UNKNOWN_XID,
  whyNotConnected,
} from './mysql-errors.js';
import { quoted, ticketTableOf } from './settings.js';

export type MysqlTx = Pick<Link, 'query' | 'execute'>;

// Bits of the status that comes with each answer.
const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;
const BRANCH = 'amends:';
/** How many connections are opened in search of the server that has a session. A balancer may pick any. */
const KILL_TRIES = 4;
/** Whatever form the pool gives rows. Only a function takes the place of the pool's `typeCast`. */
const PLAIN_ROWS = { rowsAsArray: true, nestTables: false, typeCast: (_: unknown, next: () => unknown) => next() };
/** The site's selects all have a limit, which the session's `sql_select_limit` would otherwise be. */
const NO_LIMIT = 'limit 1000000000';

const nameOf = (...parts: (string | undefined)[]) => quoted('`', ...parts);
/** It means the same in every SQL mode and character set, and a pool's `queryFormat` finds no placeholder in it. */
const hex = (text: string) => `x'${Buffer.from(text).toString('hex')}'`;
const ascii = (text: string) => `_ascii ${hex(text)}`;
/** Bytes are the one kind of result that no character set of the session alters. */
const bytes = (expression: string) => `cast(${expression} as binary)`;
const xidOf = (key: string, token: string) => `${hex(key)}, ${hex(BRANCH + token)}`;

export function createTablesSql({ schema, table, tickets }: SqlSettings): string[] {
  const guard = `create table if not exists ${nameOf(schema, table)} (
  step_key varchar(100) not null primary key,
  state varchar(10) not null,
  output mediumtext not null
) engine = InnoDB character set ascii collate ascii_bin;`;
  const name = nameOf(schema, ticketTableOf(table));
  const ticket = `create table if not exists ${name} (id int primary key, ticket bigint not null) engine = InnoDB;`;
  return tickets ? [guard, ticket] : [guard];
}

/** What the connections of one pool have in common. */
interface Shared {
  settings: SqlSettings;
  /** What errors mean that say something of the connection that they came from. A handler may throw another's. */
  errorKinds: WeakMap<object, ErrorKind>;
  /** The name of the user lock that each of the pool's connections holds, by which the server knows it. */
  labels: WeakMap<object, string>;
  /** Known once a connection has asked. */
  isMysql?: boolean;
  openSpare(): Promise<Link>;
}

export function mysqlDriver(pool: CallbackPool, settings: SqlSettings): Driver<MysqlTx> {
  const promised = pool.promise();
  const shared: Shared = {
    settings,
    errorKinds: new WeakMap(),
    labels: new WeakMap(),
    openSpare: () => openSpare(pool),
  };
  return {
    settings,
    async connect() {
      const link = await promised.getConnection();
      return new MysqlConnection(link, (drop) => (drop ? link.destroy() : link.release()), shared);
    },
    async connectSpare() {
      const link = await openSpare(pool);
      return new MysqlConnection(link, () => void link.end().catch(() => undefined), shared);
    },
    dropIdle() {
      // mysql2 has no public count. Without this one, each connection is dropped only when a call meets it.
      const { _freeConnections: free } = pool as { _freeConnections?: { length: number } };
      for (let idle = free?.length ?? 0; idle > 0; idle--) {
        promised
          .getConnection()
          .then((link) => link.destroy())
          .catch(() => undefined);
      }
    },
    errorKindOf: (error) => shared.errorKinds.get(error as object) ?? errorKindByCode(error),
    whyNotConnected,
  };
}

/** Set up as the pool sets up its own. mysql2 keeps a pool's options only in their parsed form. */
async function openSpare(pool: CallbackPool): Promise<Link> {
  const { connectionConfig: shared } = pool.config as { connectionConfig?: object };
  // A copy, since `changeUser` writes to it.
  const config: unknown = Object.create(Reflect.getPrototypeOf(shared ?? {}), Object.getOwnPropertyDescriptors(shared));
  const Class = (mysql as unknown as { Connection: new (options: object) => mysql.Connection }).Connection;
  const connection = new Class({ config }).on('error', () => undefined);
  const link = connection.promise();
  try {
    await link.connect();
    pool.emit('connection', connection);
    return link;
  } catch (error) {
    link.destroy();
    throw error;
  }
}

class MysqlConnection implements Connection<MysqlTx> {
  readonly takeWrites = false;
  /** The guard table of the latest transaction. */
  #guard: string | undefined;
  #label: string | undefined;
  /** Whether a refusal to write is the server's doing, and not that of a `read` step. */
  #expectsToWrite = true;
  #unanswered = 0;
  #broken = false;
  #retired = false;

  constructor(
    private readonly link: Link,
    private readonly giveUp: (drop: boolean) => void,
    private readonly shared: Shared,
  ) {}

  async begin({ key, token, mode, table, isolation = this.shared.settings.isolation }: Transaction): Promise<void> {
    await this.#claim();
    this.#guard = table && nameOf(table.schema, this.shared.settings.table);
    this.#expectsToWrite = mode !== 'readOnly';
    // MySQL lets anybody prepare a transaction, which only a user who may list it could then find again.
    if (mode === 'twoPhase') await this.#recover((message, cause) => new Refusal(message, { cause }));
    if (isolation) await this.#run(`set transaction isolation level ${isolation}`);
    if (mode === 'twoPhase') await this.#run(`xa start ${xidOf(key, token)}`);
    else await this.#run(mode === 'readOnly' ? 'start transaction read only' : 'start transaction');
  }

  async beforeHandler(schema: string | undefined): Promise<void> {
    if (schema === undefined) return;
    // No statement takes a session back to having no default database.
    this.retire();
    await this.#run(`use ${nameOf(schema)}`);
  }

  /** The site's statements name their table in full, and read only bytes. */
  afterHandler(): Promise<void> {
    return Promise.resolve();
  }

  /**
   * MySQL lets go of a transaction as it is prepared. MariaDB does so only in the mode in which it replays a binary
   * log, or else some time after a disconnection. A commit from elsewhere during that time can be answered with
   * success and do nothing, so the mode it is. Only MariaDB runs what is in an `M!` comment.
   */
  async commit({ key, token, mode }: Transaction): Promise<void> {
    if (mode !== 'twoPhase') {
      await this.#run('commit and no chain no release');
      return;
    }
    await this.#run(`xa end ${xidOf(key, token)}`);
    await this.#run('/*M! set pseudo_slave_mode = 1 */');
    try {
      await this.#run(`xa prepare ${xidOf(key, token)}`);
    } finally {
      await this.#restore('/*M! set pseudo_slave_mode = 0 */');
    }
    if (!(await this.isIntact())) return;
    await this.#run(`xa rollback ${xidOf(key, token)}`);
    throw new Refusal('Prepared steps need MariaDB 10.5, or MySQL 8.0.29 with xa_detach_on_prepare on, or later.');
  }

  async rollback({ key, token, mode }: Transaction): Promise<void> {
    if (mode !== 'twoPhase') {
      await this.#run('rollback and no chain no release');
      return;
    }
    // It fails if the transaction has been ended already, by a deadlock or by `commit`.
    await this.#run(`xa end ${xidOf(key, token)}`).catch(() => undefined);
    await this.#run(`xa rollback ${xidOf(key, token)}`);
  }

  tx(send: Send): MysqlTx {
    const through =
      (method: keyof MysqlTx) =>
      (sql: unknown, ...rest: unknown[]) => {
        if (rest.some((argument) => typeof argument === 'function')) {
          throw new TypeError(`tx.${method}() returns a promise. It takes no callback.`);
        }
        const run = this.link[method].bind(this.link) as (...args: unknown[]) => Promise<unknown>;
        const text = typeof sql === 'string' ? sql : (sql as { sql?: unknown } | undefined)?.sql;
        return send(text, () => this.#watch(run(sql, ...rest)));
      };
    return { query: through('query'), execute: through('execute') } as MysqlTx;
  }

  async isIntact(): Promise<boolean> {
    return !isOutside(await this.#run('do 0'));
  }

  /** Most errors undo only their statement. A statement that changes the schema commits, even if it fails. */
  async hasLeft(ending: { result: unknown } | { error: unknown }): Promise<boolean> {
    if ('error' in ending) return !(await this.isIntact().catch(() => false));
    const [answer, fields] = ending.result as [unknown, unknown[] | undefined];
    // Rows have fields. Several results, from a procedure or several statements, have none for a status.
    if (!fields) return [answer].flat().some(isOutside);
    return (answer as unknown[]).some((one, index) => index < fields.length && !fields[index] && isOutside(one));
  }

  async takeTicket(schema: string): Promise<void> {
    const table = nameOf(schema, ticketTableOf(this.shared.settings.table));
    await this.#run(`insert into ${table} values (1, 1) on duplicate key update ticket = ticket + 1`);
  }

  /** MariaDB can be told not to wait, for one statement. MySQL waits for a second at least, and only a session says so. */
  async take(row: string, token: string): Promise<GuardRow | undefined> {
    const isMysql = await this.#isMysql();
    if (isMysql) await this.#run('set @amends_wait = @@innodb_lock_wait_timeout, @@innodb_lock_wait_timeout = 1');
    try {
      await this.#execute(
        `/*M! set statement innodb_lock_wait_timeout = 0 for */
         insert into ${this.#table} (step_key, state, output) values (?, 'open', ?) on duplicate key update state = state`,
        [row, token],
      );
    } catch (error) {
      if (numberOf(error) === LOCK_WAIT_TIMEOUT) return undefined;
      throw error;
    } finally {
      if (isMysql) await this.#restore('set @@innodb_lock_wait_timeout = @amends_wait');
    }
    const sql = `select ${bytes('state')}, ${bytes('output')} from ${this.#table} where step_key = ? limit 1 for update`;
    const rows = await this.#select(sql, [row]);
    return rows.map(([state, output]) => ({ state, output }) as GuardRow)[0];
  }

  /** In MariaDB's mode EMPTY_STRING_IS_NULL, an empty parameter is no text. So the text is sent with a prefix. */
  async write(row: string, from: GuardRow['state'], { state, output }: GuardRow): Promise<boolean> {
    const sql = `update ${this.#table} set state = ?, output = mid(?, 2) where step_key = ? and state = ?`;
    return (await this.#execute<ResultSetHeader>(sql, [state, `_${output}`, row, from])).affectedRows === 1;
  }

  async rowsAfter(row: string, limit: number): Promise<string[]> {
    const where = `where step_key > ${ascii(row)} order by step_key limit ${limit}`;
    return (await this.#select(`select ${bytes('step_key')} from ${this.#table} ${where}`)).flat();
  }

  /** With no parameters, since a prepared statement for each length would pile up. */
  async remove(rows: readonly string[]): Promise<number> {
    const list = rows.map(ascii).join(', ');
    const where = `where step_key in (${list})`;
    // A scan would wait for every row that a step holds. The limit and the setting are for `sql_safe_updates`.
    const sql = (await this.#isMysql())
      ? `delete /*+ index(${nameOf(this.shared.settings.table)} primary) */ from ${this.#table} ${where} ${NO_LIMIT}`
      : `set statement sql_safe_updates = 0 for delete ${this.#table} from ${this.#table} force index (primary) ${where}`;
    return (await this.#run(sql)).affectedRows;
  }

  async defaults(): Promise<{ schema: string | undefined; role: undefined }> {
    const sql = `select ${bytes('database()')} from dual where database() is not null limit 1`;
    return { schema: (await this.#select(sql)).flat()[0], role: undefined };
  }

  async tablesNamed(name: string, column: string): Promise<FoundTable[]> {
    const { schema: current } = await this.defaults();
    const rows = await this.#select(
      `select ${['table_schema', 'table_name', 'privileges'].map(bytes).join(', ')} from information_schema.columns
       where table_name = '${name}' and column_name = '${column}' order by 1 ${NO_LIMIT}`,
    );
    // MariaDB's catalogue ignores case where its tables do not.
    return rows
      .filter(([, table]) => table === name)
      .map(([schema = '', , privileges = '']) => ({
        schema,
        isVisible: schema === current,
        isUsable: ['select', 'insert', 'update'].every((privilege) => privileges.includes(privilege)),
      }));
  }

  async schemasWithKey(key: string, schemas: readonly string[]): Promise<string[]> {
    const prefix = key + SEPARATOR;
    const where = `step_key = ${ascii(key)} or step_key between ${ascii(prefix)} and ${ascii(`${prefix}~`)}`;
    const selects = schemas.map(
      (schema, index) =>
        `select ${bytes(ascii(String(index)))} from ${nameOf(schema, this.shared.settings.table)} where ${where}`,
    );
    const found = (await this.#select(`${selects.join(' union all ')} ${NO_LIMIT}`)).flat();
    return schemas.filter((_, index) => found.includes(String(index)));
  }

  async createTables(schema: string): Promise<void> {
    await this.#run(`set lock_wait_timeout = ${CREATE_LOCK_TIMEOUT_S}`);
    try {
      for (const sql of createTablesSql({ ...this.shared.settings, schema })) await this.#run(sql);
    } catch (error) {
      throw numberOf(error) === LOCK_WAIT_TIMEOUT ? new Unavailable(error) : error;
    }
  }

  async listPrepared(key: string): Promise<string[]> {
    await this.#claim();
    const ids = await this.#recover((message, cause) => new Misconfigured(message, { cause }));
    const prefix = key + BRANCH;
    return ids.flatMap((id) => (id.startsWith(prefix) ? (/^\w+$/.exec(id.slice(prefix.length)) ?? []) : []));
  }

  async settle(key: string, token: string, how: 'commit' | 'rollback'): Promise<boolean> {
    // With autocommit off, the server takes the connection to be in a transaction of its own, and refuses.
    const isManual = ((await this.#run('do 0')).serverStatus & AUTOCOMMIT) === 0;
    if (isManual) await this.#run('set autocommit = 1');
    try {
      await this.#run(`xa ${how} ${xidOf(key, token)}`);
      return true;
    } catch (error) {
      if (numberOf(error) !== UNKNOWN_XID) throw error;
      return false;
    } finally {
      if (isManual) await this.#restore('set autocommit = 0');
    }
  }

  retire(): void {
    this.#retired = true;
  }

  release(): void {
    this.giveUp(this.#broken || this.#retired);
  }

  /**
   * A connection's id means something only on its own server, and only until that restarts. Its label is unique, so
   * the server on which that id holds that label is the right one.
   */
  async destroy(): Promise<void> {
    const { threadId } = this.link;
    // A session that is idle sees its socket close, so to find none is no reason to look further.
    const tries = this.#unanswered > 0 ? KILL_TRIES : 1;
    this.link.destroy();
    if (this.#label === undefined) return;
    const proof = `select 1 from dual where is_used_lock('${this.#label}') = ${threadId} limit 1`;
    for (let tried = 0; tried < tries; tried++) {
      const spare = await this.shared.openSpare();
      try {
        const [rows] = await spare.query({ sql: proof, ...PLAIN_ROWS });
        if ((rows as unknown[]).length === 0) continue;
        await spare.query(`kill connection ${threadId}`);
        return;
      } finally {
        await spare.end();
      }
    }
  }

  get #table(): string {
    return present(this.#guard, 'the guard table of a transaction');
  }

  async #isMysql(): Promise<boolean> {
    const version = () => this.#select(`select ${bytes('version()')} limit 1`);
    return (this.shared.isMysql ??= !(await version()).join().includes('MariaDB'));
  }

  /**
   * Readies a connection that has come from the pool. It takes its label, unless it has that still. And it rolls back
   * a transaction with which it went back to the pool, which `start transaction` would commit.
   */
  async #claim(): Promise<void> {
    if (this.#label !== undefined) return;
    const { labels } = this.shared;
    // The pool wraps each connection anew for each checkout.
    const { connection } = this.link as unknown as { connection: object };
    const label = (this.#label = labels.get(connection) ?? `amends_${randomBytes(16).toString('hex')}`);
    labels.set(connection, label);
    // Some clusters have no user locks, and there the site ends no session.
    const status = await this.#run(`do if(is_free_lock('${label}'), get_lock('${label}', 0), 0)`).catch(
      (error: unknown) => (this.#broken ? Promise.reject(error as Error) : this.#run('do 0')),
    );
    if (!isOutside(status)) await this.#run('rollback and no chain no release');
  }

  /** The ids of all prepared transactions, each with its two parts joined. */
  async #recover(forbidden: (message: string, cause: unknown) => Error): Promise<string[]> {
    try {
      const query = { ...PLAIN_ROWS, sql: 'xa recover', typeCast: (field: TypeCastField) => field.buffer() };
      const [rows] = await this.#watch(this.link.query(query));
      // MySQL gives an id in the session's character set. Ours are ASCII, which a wide one only pads with zeros.
      return (rows as unknown[][]).map((row) => String(row.at(-1)).replaceAll('\0', ''));
    } catch (error) {
      if (!MAY_NOT_RECOVER.includes(numberOf(error))) throw error;
      const message =
        "The site's user lacks the privilege XA_RECOVER_ADMIN, without which a prepared step cannot be committed. " +
        'Grant it with "GRANT XA_RECOVER_ADMIN ON *.* TO" that user.';
      throw forbidden(message, error);
    }
  }

  /** Puts a setting back. If that fails, the connection is not as the pool gave it. */
  async #restore(sql: string): Promise<void> {
    await this.#run(sql).catch((error: unknown) => {
      this.shared.errorKinds.set(error as object, 'lost');
      throw error;
    });
  }

  async #run(sql: string): Promise<ResultSetHeader> {
    return (await this.#watch(this.link.query<ResultSetHeader>(sql)))[0];
  }

  async #execute<Answer>(sql: string, values: string[]): Promise<Answer> {
    return (await this.#watch(this.link.execute({ sql, ...PLAIN_ROWS }, values)))[0] as Answer;
  }

  async #select(sql: string, values?: string[]): Promise<string[][]> {
    const rows = values
      ? await this.#execute(sql, values)
      : (await this.#watch(this.link.query({ sql, ...PLAIN_ROWS })))[0];
    return (rows as unknown[][]).map((row) => row.map(String));
  }

  async #watch<Result>(query: Promise<Result>): Promise<Result> {
    this.#unanswered++;
    try {
      return await query;
    } catch (error) {
      this.#broken ||= endsConnection(error);
      if (this.#broken) this.shared.errorKinds.set(error as object, 'lost');
      else if (this.#expectsToWrite && isReadOnly(error)) this.shared.errorKinds.set(error as object, 'readOnly');
      throw error;
    } finally {
      // On a broken connection the statement may still be running.
      if (!this.#broken) this.#unanswered--;
    }
  }
}

function isOutside(status: unknown): boolean {
  return ((status as ResultSetHeader).serverStatus & IN_TRANSACTION) === 0;
}
