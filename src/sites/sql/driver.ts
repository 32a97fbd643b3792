// What the guard protocol needs from a database. Each driver's adapter is this, and holds no protocol of its own.

export const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'] as const;

export interface SqlSettings {
  /** Checked names. In MySQL a schema is a database. */
  readonly schema: string | undefined;
  readonly table: string;
  readonly isolation: (typeof ISOLATION_LEVELS)[number] | undefined;
  readonly tickets: boolean;
}

/** A row of the guard table. This is a stored format. */
export interface GuardRow {
  /**
   * - `open`: a transaction is at work on it, and `output` is that one's token. We never commit this.
   * - `done`: the step took effect, with `output`. That may be the text for `pending()`.
   * - `undone`: it took effect and has been compensated. If the compensation returned `pending()`, `output` says so.
   * - `voided`: the same, but the step was pending, and its compensation knew of no success.
   * - `blocked`: it did not take effect, and now never can.
   */
  readonly state: 'open' | 'done' | 'undone' | 'voided' | 'blocked';
  readonly output: string;
}

/** Where a guard table is. */
export interface GuardTable {
  readonly schema: string;
  /** In PostgreSQL, the role for the site's own statements. Without one they run as the session's. */
  readonly role: string | undefined;
}

/** A table as one session sees it. */
export interface FoundTable {
  readonly schema: string;
  /** It is the one that the name alone means. */
  readonly isVisible: boolean;
  /** The session may read and write all its rows. */
  readonly isUsable: boolean;
}

/** Parts a step's key from the rest of a row's name. */
export const SEPARATOR = '/';

/** No call's timeout ends this wait, so without a limit each attempt would leave one more session in it. */
export const CREATE_LOCK_TIMEOUT_S = 1;

export interface Transaction {
  /** A step's key, of letters, digits, `_` and `-`. */
  readonly key: string;
  /** Sets this transaction apart from every other under the key. Letters and digits. */
  readonly token: string;
  /** `commit` commits or, if `twoPhase`, prepares. A `guardOnly` one calls no handler, and so needs no ticket. */
  readonly mode: 'readOnly' | 'onePhase' | 'twoPhase' | 'guardOnly';
  /** The one that its rows are in. Without one, it only runs a handler that reads. */
  readonly table: GuardTable | undefined;
  /** In place of the site's. */
  readonly isolation?: SqlSettings['isolation'];
}

/** Runs one of a handler's statements, if it may still run. `sql` is its text. */
export type Send = <Result>(sql: unknown, run: () => Promise<Result>) => Promise<Result>;

export interface Connection<Tx> {
  /** Whether `take` writes a row that it finds, so that a commit after it waits for a synchronous standby. */
  readonly takeWrites: boolean;

  /**
   * Reads no table, so that what follows can still take a lock before its snapshot. A transaction that the application
   * left open is rolled back first.
   */
  begin(transaction: Transaction): Promise<void>;
  /**
   * Resolves only if the server has acknowledged it in full. Leaves the connection free for other work, also when it has
   * only prepared.
   */
  commit(transaction: Transaction): Promise<void>;
  rollback(transaction: Transaction): Promise<void>;
  /** Puts the session as the application had it, but with `schema` as its default if there is one. */
  beforeHandler(schema: string | undefined): Promise<void>;
  /** Sets aside what the handler has changed in the session, as far as the site's own statements depend on it. */
  afterHandler(): Promise<void>;
  /** What a handler gets. */
  tx(send: Send): Tx;
  /** Whether the transaction can still commit all that it has done. Asked only after a statement has failed. */
  isIntact(): Promise<boolean>;
  /** Whether a statement, with this result or error, ended the transaction so that the next would run outside it. */
  hasLeft(ending: { result: unknown } | { error: unknown }): Promise<boolean>;

  /** Waits for its turn, and raises the counter. */
  takeTicket(schema: string): Promise<void>;
  /** Locks a row, and makes it `open` with `token` if there is none. Resolves to nothing if another holds it. */
  take(row: string, token: string): Promise<GuardRow | undefined>;
  /** Changes a row that this transaction has taken. Resolves to false if the row is not in the state `from`. */
  write(row: string, from: GuardRow['state'], to: GuardRow): Promise<boolean>;
  /** The names of the committed rows after this one, in byte order. */
  rowsAfter(row: string, limit: number): Promise<string[]>;
  remove(rows: readonly string[]): Promise<number>;

  /** The schema in which this session would create a table, and its role. */
  defaults(): Promise<{ schema: string | undefined; role: string | undefined }>;
  /** The tables of this name that have this column, in the order of their schemas. */
  tablesNamed(name: string, column: string): Promise<FoundTable[]>;
  /** Those of `schemas` whose guard table has a committed row of this step's. */
  schemasWithKey(key: string, schemas: readonly string[]): Promise<string[]>;
  /**
   * With the ticket table, if there are tickets. Safe while others do the same. Throws `Unavailable` once it has waited
   * `CREATE_LOCK_TIMEOUT_S` for a lock. The connection must be a spare one, since it may keep that setting.
   */
  createTables(schema: string): Promise<void>;

  /** The tokens of the transactions that are prepared under a key. */
  listPrepared(key: string): Promise<string[]>;
  /**
   * Does nothing if the transaction has gone, or another connection is at work on it. Resolves to true only if it has
   * settled it, and the server has acknowledged that in full.
   */
  settle(key: string, token: string, how: 'commit' | 'rollback'): Promise<boolean>;

  /** Has `release` close it, and not give it back to the pool. */
  retire(): void;
  release(): void;
  /**
   * Closes it at once, and then ends its work at the server, which a closed socket does not do for a lock wait. It ends
   * only a session that is proved to be this one.
   */
  destroy(): Promise<void>;
}

/**
 * - `conflict`: a deadlock or a serialization failure. The transaction did nothing, and may well succeed next time.
 * - `noTable`: a table does not exist.
 * - `denied`: the user lacks a right.
 * - `readOnly`: the server or the session takes no writes, as after a demotion. The transaction did nothing.
 * - `lost`: the connection is of no more use.
 */
export type ErrorKind = 'conflict' | 'noTable' | 'denied' | 'readOnly' | 'lost';

/** `full`: the server has no room for another connection. `misconfigured`: waiting will not help. */
export type ConnectFailure = 'full' | 'misconfigured';

export interface Driver<Tx> {
  readonly settings: SqlSettings;
  connect(): Promise<Connection<Tx>>;
  /** A connection like the pool's, but outside it. */
  connectSpare(): Promise<Connection<Tx>>;
  /** Closes the connections that are idle in the pool, which opens new ones as it needs them. */
  dropIdle(): void;
  errorKindOf(error: unknown): ErrorKind | undefined;
  whyNotConnected(error: unknown): ConnectFailure | undefined;
}
