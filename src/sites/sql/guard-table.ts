import { messageOf } from '../../errors.js';
import { abortable } from '../abortable.js';
import type { Connection, Driver, GuardTable } from './driver.js';
import { cannotConnect, Misconfigured, Unavailable } from './failures.js';
import { ticketTableOf } from './settings.js';

// A name without a schema means what the session makes of it, and the application and its handlers can change the
// sessions of a pool. So a site asks a new connection once, and from then on names the table in full.

export interface Location {
  /** Where new rows go. */
  readonly home: GuardTable;
  /** The other schemas that had such a table at the time. */
  readonly others: readonly string[];
}

/** Finds or creates a site's guard table, and remembers where it is. */
export class GuardTableLocator<Tx> {
  #location: Promise<Location> | undefined;

  constructor(private readonly driver: Driver<Tx>) {}

  async locate(signal: AbortSignal): Promise<Location> {
    signal.throwIfAborted();
    const location = (this.#location ??= this.#onNewConnection((connection) => this.#establish(connection)));
    try {
      return await abortable(location, signal);
    } catch (error) {
      // Also when the call gave up, since a connection that hangs must not hold up every later call.
      if (this.#location === location) this.forget();
      throw error;
    }
  }

  /** For when the table has gone, or is out of reach. */
  forget(): void {
    this.#location = undefined;
  }

  /** Creates nothing. */
  async find(): Promise<GuardTable | undefined> {
    if (this.#location) return (await this.#location).home;
    const { own, fallback } = await this.#onNewConnection((connection) => this.#inspect(connection));
    return own ?? fallback;
  }

  async #establish(connection: Connection<Tx>): Promise<Location> {
    const { driver } = this;
    const { own, fallback, wanted, usable } = await this.#inspect(connection);
    let home = own;
    if (!home) {
      home = await this.#create(connection, wanted).catch((error: unknown) => {
        if (error instanceof Misconfigured && fallback) return fallback;
        throw error;
      });
    }
    const { schema } = home;
    if (driver.settings.tickets) {
      const counters = await connection.tablesNamed(ticketTableOf(driver.settings.table), 'ticket');
      if (!counters.some((counter) => counter.schema === schema)) await this.#create(connection, home);
    }
    return { home, others: usable.filter((other) => other !== schema) };
  }

  async #inspect(connection: Connection<Tx>) {
    const { schema: named, table } = this.driver.settings;
    const { schema: current, role } = await connection.defaults();
    const all = await connection.tablesNamed(table, 'step_key');
    const tables = all.filter(({ schema }) => named === undefined || schema === named);
    const usable = tables.filter(({ isUsable }) => isUsable);
    // Without the rights, the site relies on a role that the application sets.
    const [own, fallback] = [
      tables.find(({ isVisible }) => isVisible || named !== undefined),
      usable[0] ?? (tables.length === 1 ? tables[0] : undefined),
    ].map((found) => found && { schema: found.schema, role: found.isUsable ? role : undefined });
    const schema = named ?? current;
    const wanted = schema === undefined ? undefined : { schema, role };
    return { own, fallback, wanted, usable: usable.map((found) => found.schema) };
  }

  async #create(connection: Connection<Tx>, table: GuardTable | undefined): Promise<GuardTable> {
    const failure = 'The guard table is missing, and could not be created';
    const advice = 'Create it with the SQL that guardTableSql() returns';
    if (!table) {
      throw new Misconfigured(`${failure}: a new connection has no default schema. ${advice}, or give "table" one.`);
    }
    await connection.createTables(table.schema).catch((cause: unknown) => {
      if (this.driver.errorKindOf(cause) !== 'denied') throw cause;
      throw new Misconfigured(`${failure}: ${messageOf(cause)}. ${advice}.`, { cause });
    });
    return table;
  }

  async #onNewConnection<Result>(work: (connection: Connection<Tx>) => Promise<Result>): Promise<Result> {
    const { driver } = this;
    const connection = await driver.connectSpare().catch((error: unknown) => {
      if (driver.whyNotConnected(error) === 'full') driver.dropIdle();
      throw cannotConnect(driver, error);
    });
    try {
      return await work(connection);
    } catch (cause) {
      if (cause instanceof Misconfigured || cause instanceof Unavailable) throw cause;
      const kind = driver.errorKindOf(cause);
      if (kind !== undefined && kind !== 'denied') throw new Unavailable(cause);
      throw new Misconfigured(`The guard table could not be found or created: ${messageOf(cause)}.`, { cause });
    } finally {
      connection.release();
    }
  }
}
