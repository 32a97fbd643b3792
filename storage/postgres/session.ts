import type { Client, DatabaseError, QueryConfig } from 'pg';
import { LogError } from '../log.js';
import { announcedPidOf, clientFor, progressOf } from './driver.js';
import { isSharedWithOthers } from './pooler.js';

/** With a name, a statement is parsed and planned once in each session. */
export type Statement = string | { name?: string; text: string; types?: QueryConfig['types'] };

/** How long the server may be silent while we wait for it. */
export const SILENCE_TIMEOUT_MS = 8000;
/** What the system has taken to send is out of our sight, and on a slow link it is still on its way long after. */
const SLOWEST_LINK_BYTES_PER_MS = 64;
const MAX_UNSEEN_BYTES = 8 << 20;
/** Silence is counted in ticks, and not read off a clock, so that a blocked event loop is not blamed on the server. */
export const TICK_MS = 500;

// Whatever the server, the database, the role or the URL has been given. A setting that waits for replicas is left as it
// is, and one that this release of PostgreSQL lacks is passed over.
const settingsFor = (scope: 'session' | 'transaction') => `
  select set_config(name, value, ${scope === 'transaction'}) from (values
    ('transaction_timeout', '0'),
    ('statement_timeout', '0'),
    ('lock_timeout', '0'),
    ('idle_in_transaction_session_timeout', '0'),
    ('idle_session_timeout', '0'),
    ('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on')),
    ('default_transaction_isolation', 'read committed'),
    ('client_min_messages', 'warning'),
    ('bytea_output', 'hex'),
    ('array_nulls', 'on'),
    ('tcp_keepalives_idle', '10'),
    ('tcp_keepalives_interval', '5'),
    ('tcp_keepalives_count', '3'),
    -- A plan that is made while the tables are empty must still be right when they are large.
    ('plan_cache_mode', 'force_generic_plan'),
    ('enable_seqscan', 'off'),
    ('enable_bitmapscan', 'off'),
    ('jit', 'off')
  ) as wanted (name, value)
  where current_setting(name, true) is not null`;

/** Connections, conflicts, resources, shutdowns, I/O, a lock that is held, timeouts, and a replica for now. */
const TRANSIENT_STATES = /^(08|40|53|57|58|55P03|25P0[34]|25006)/;
/** The driver's words for a lost connection, and for a server that answers a request for TLS by saying it cannot fork. */
const TRANSIENT_MESSAGES = /^(Connection terminated|There was an error establishing an SSL connection)/;

/** The log is out of reach, or in other hands, and that may pass. A write that meets this may or may not have landed. */
export class Outage extends LogError {
  constructor(
    message: string,
    /** For how long it had lasted when it was noticed. */
    readonly elapsedMs = 0,
  ) {
    super('LogAccessError', message);
  }
}

/** One connection, which takes one statement at a time. Columns come as text. Its errors never hold the password. */
export class Session {
  /** Resolves when the connection has ended, for any reason. */
  readonly ended: Promise<void>;
  /** The server and the database, for messages. */
  readonly location: string;
  #failure: unknown;

  private constructor(private readonly client: Client) {
    this.location = `PostgreSQL at ${client.host}:${client.port}/${client.database ?? ''}`;
    this.ended = new Promise((resolve) => client.once('end', resolve));
    client.on('error', (error) => {
      // Unless the server has said why, a connection that worked has broken, whatever TCP or TLS calls that.
      this.#failure ??= 'severity' in error ? error : this.#outage(error.message);
    });
    // A commit whose wait for a replica is cancelled reports success, with only this warning.
    client.on('notice', ({ routine, message }) => {
      if (routine === 'SyncRepWaitForLSN') this.#cut(message ?? 'a commit has not reached its replica');
    });
  }

  /**
   * A session with our settings, which may hold locks and name its statements. It needs a server process to itself, so
   * a pooler in transaction mode is refused.
   */
  static open(url: string, signal?: AbortSignal): Promise<Session> {
    return Session.#start(url, signal, async (session) => {
      if (await isSharedWithOthers(session, () => Session.openStateless(url, signal))) {
        throw new LogError(
          'LogAccessError',
          `${session.location} is behind a pooler in transaction or statement mode, which shares one session among its ` +
            "clients. The log needs sessions of its own, for its locks and settings. Give it the server's own " +
            'address, or that of a pooler in session mode.',
        );
      }
      await session.ask(settingsFor('session'));
    });
  }

  /**
   * A session that works through a pooler in transaction mode. Its user must leave nothing in it from one transaction
   * to the next, such as a lock or a named statement, and has our settings only after `begin`.
   */
  static openStateless(url: string, signal?: AbortSignal): Promise<Session> {
    return Session.#start(url, signal);
  }

  static async #start(
    url: string,
    signal: AbortSignal | undefined,
    prepare?: (session: Session) => Promise<void>,
  ): Promise<Session> {
    const session = new Session(await clientFor(url));
    const close = () => session.close();
    signal?.throwIfAborted();
    signal?.addEventListener('abort', close);
    try {
      await session.#watch(session.client.connect());
      await prepare?.(session);
      return session;
    } catch (error) {
      session.close();
      throw error;
    } finally {
      signal?.removeEventListener('abort', close);
    }
  }

  get announcedPid(): string {
    return announcedPidOf(this.client);
  }

  /** Begins a transaction, which has our settings until it ends. */
  async begin(mode: string): Promise<void> {
    await this.#watch(this.client.query(`begin ${mode}; ${settingsFor('transaction')}`));
  }

  async ask<Row>(statement: Statement, values: unknown[] = [], timeoutMs = SILENCE_TIMEOUT_MS): Promise<Row[]> {
    const query = typeof statement === 'string' ? { text: statement } : statement;
    const bytes = values.reduce((sum: number, value) => sum + (Buffer.isBuffer(value) ? value.length : 0), 0);
    const sendingMs = Math.floor(Math.min(bytes, MAX_UNSEEN_BYTES) / SLOWEST_LINK_BYTES_PER_MS / 1000) * 1000;
    return (await this.#watch(this.client.query({ ...query, values }), timeoutMs + sendingMs)).rows as Row[];
  }

  /** At once, also if the server is silent. A statement that is under way fails. */
  close(): void {
    this.client.end().catch(() => undefined);
    this.#cut('the connection was closed');
  }

  #cut(why: string, elapsedMs?: number): void {
    this.#failure ??= this.#outage(why, elapsedMs);
    this.client.connection.stream.destroy();
  }

  #outage(why: string, elapsedMs?: number): Outage {
    return new Outage(`The log in ${this.location} is out of reach: ${why.replace(/\.$/, '')}.`, elapsedMs);
  }

  async #watch<Result>(work: Promise<Result>, timeoutMs = SILENCE_TIMEOUT_MS): Promise<Result> {
    let [seen, silentMs] = ['', 0];
    const watchdog = setInterval(() => {
      const progress = progressOf(this.client);
      silentMs = progress === seen ? silentMs + TICK_MS : TICK_MS;
      seen = progress;
      if (silentMs >= timeoutMs)
        this.#cut(`the server was silent for ${Math.round(silentMs / 1000)} seconds`, silentMs);
    }, TICK_MS);
    try {
      const result = await this.#unlessCut(work);
      if (this.#failure === undefined) return result;
    } catch (error) {
      throw this.#explain(this.#failure ?? error);
    } finally {
      clearInterval(watchdog);
    }
    throw this.#explain(this.#failure);
  }

  /** The driver never settles a connection attempt that is ended before it is through. */
  #unlessCut<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const onEnd = () => setImmediate(() => reject(new Error('Connection terminated')));
      this.client.once('end', onEnd);
      work.then(resolve, reject).then(
        () => this.client.off('end', onEnd),
        () => undefined,
      );
    });
  }

  /** The driver's error is not kept as the cause, since it can lead to the client and so to the password. */
  #explain(error: unknown): LogError {
    if (error instanceof LogError) return error;
    const { code = '', message, severity, routine } = error as DatabaseError;
    const why = (message || code).replace(/\.$/, '');
    const isClosedForMaintenance = code === '55000' && routine === 'CheckMyDatabase';
    const isTransient = severity
      ? TRANSIENT_STATES.test(code) || isClosedForMaintenance
      : /^E(?!RR_)[A-Z_]+$/.test(code) || TRANSIENT_MESSAGES.test(message);
    return isTransient
      ? this.#outage(why)
      : new LogError('LogAccessError', `The log in ${this.location} could not be used: ${why}.`);
  }
}
