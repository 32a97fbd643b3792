import { randomBytes } from 'node:crypto';
import { messageOf } from '../../errors.js';
import type { Connection, Driver, GuardRow, GuardTable, Transaction } from './driver.js';
import { Misconfigured, StartOver, Unavailable } from './failures.js';
import type { Checkout } from './checkouts.js';
import type { RowLookup } from './row-lookup.js';
import { withTx } from './statements.js';

/** An open transaction that holds one row of the guard table. Unless it is finished or confirmed, it is rolled back. */
export interface Held {
  /** As it was committed. Nothing if there was none. */
  readonly found: GuardRow | undefined;
  readonly token: string;
  /** Makes a row that was found `open`, as a new one is. Should a handler commit by itself, the row then shows it. */
  reopen(): Promise<void>;
  /** Changes a row that is `open`, and commits or prepares. */
  finish(state: GuardRow['state'], output?: string): Promise<void>;
  /**
   * Commits the row again as it was found, which must come before any answer that rests on it. A commit whose
   * connection was ended is visible though no synchronous standby has it. A later commit waits until one has both.
   */
  confirm(): Promise<void>;
}

export const newToken = () => randomBytes(8).toString('hex');

/** One call's work on one connection. Every transaction of a step begins here. */
export class Session<Tx> {
  readonly connection: Connection<Tx>;

  /** A call that uses none of the site's tables has no `lookup`. */
  constructor(
    private readonly driver: Driver<Tx>,
    private readonly checkout: Checkout<Tx>,
    private readonly lookup: RowLookup | undefined,
    readonly key: string,
    readonly signal: AbortSignal,
  ) {
    this.connection = checkout.connection;
  }

  /** Unless `work` calls `commit`, the transaction is rolled back. */
  transact<Result>(
    wanted: Transaction['mode'],
    work: (commit: () => Promise<void>, token: string) => Promise<Result>,
  ): Promise<Result> {
    const ticketed = this.driver.settings.tickets && wanted !== 'guardOnly';
    const mode = ticketed && wanted === 'readOnly' ? 'onePhase' : wanted;
    return this.#inTransaction({ mode, table: this.lookup?.table }, async (commit, token) => {
      if (ticketed && this.lookup) await this.beforeEffect(this.connection.takeTicket(this.lookup.home.schema));
      return work(commit, token);
    });
  }

  async hold<Result>(row: string, mode: Transaction['mode'], work: (held: Held) => Promise<Result>): Promise<Result> {
    const { connection, lookup } = this;
    if (lookup?.searchesFirst) await this.#search(lookup);
    const done = await this.transact(mode, async (commit, token) => {
      const taken = await this.beforeEffect(connection.take(row, token));
      if (!taken) throw new StartOver();
      const isNew = taken.state === 'open' && taken.output === token;
      if (taken.state === 'open' && !isNew) throw endedByHandler();
      if (lookup?.isPending) {
        if (isNew) return { lookup };
        lookup.isPending = false;
      }
      const change = async (from: GuardRow['state'], to: GuardRow) => {
        if (!(await connection.write(row, from, to))) throw endedByHandler();
      };
      const reopen = () => change(taken.state, { state: 'open', output: token });
      const finish = (state: GuardRow['state'], output = '') => change('open', { state, output }).then(commit);
      // Otherwise it takes two changes, since a server replicates no update that it has skipped.
      const confirm = connection.takeWrites ? commit : () => reopen().then(() => finish(taken.state, taken.output));
      return { result: await work({ token, found: isNew ? undefined : taken, reopen, finish, confirm }) };
    });
    if (!done.lookup) return done.result;
    await this.#search(done.lookup);
    return this.hold(row, mode, work);
  }

  /**
   * Gives a row this value unless it has one, and resolves to the one that stands. A caller that commits again before
   * it answers need not `confirm`.
   */
  writeOnce(row: string, value: GuardRow, { confirm = true } = {}): Promise<GuardRow> {
    return this.hold(row, 'guardOnly', async (held) => {
      if (!held.found) await held.finish(value.state, value.output);
      else if (confirm) await held.confirm();
      return held.found ?? value;
    });
  }

  async withTx<Result>(use: (tx: Tx) => Promise<Result>): Promise<Result> {
    const { connection, lookup } = this;
    if (lookup) await this.beforeEffect(connection.beforeHandler(lookup.formerSchema));
    const result = await withTx(this.driver, connection, this.signal, use);
    if (lookup) await connection.afterHandler();
    return result;
  }

  /** For a statement before any effect. A pool hands out dead connections after a restart, which costs no attempt. */
  beforeEffect<Result>(statement: Promise<Result>): Promise<Result> {
    return this.needingRights(statement).catch((error: unknown) => {
      const kind = this.driver.errorKindOf(error);
      if (kind === 'noTable') {
        this.lookup?.forget();
        // It may lead to another server than new connections do, and then it would never find the table.
        this.connection.retire();
        throw new StartOver();
      }
      if (kind !== 'lost') throw error;
      this.checkout.dirty = true;
      throw new Unavailable(error);
    });
  }

  /** For a statement of the site's own, which its user must have the right to run. */
  needingRights<Result>(statement: Promise<Result>): Promise<Result> {
    return statement.catch((cause: unknown) => {
      if (this.driver.errorKindOf(cause) !== 'denied') throw cause;
      this.lookup?.forget();
      // A session can keep the rights that it began with.
      this.connection.retire();
      const advice = 'Its user needs SELECT, INSERT, UPDATE and DELETE on the tables that guardTableSql() creates.';
      throw new Misconfigured(`The database refused a statement of the site's: ${messageOf(cause)}. ${advice}`, {
        cause,
      });
    });
  }

  #search(lookup: RowLookup): Promise<void> {
    return lookup.search(this.key, (table, query) =>
      this.#inTransaction({ mode: 'readOnly', isolation: 'read committed', table }, () =>
        this.beforeEffect(query(this.connection)),
      ),
    );
  }

  async #inTransaction<Result>(
    options: Pick<Transaction, 'mode' | 'isolation'> & { table: GuardTable | undefined },
    work: (commit: () => Promise<void>, token: string) => Promise<Result>,
  ): Promise<Result> {
    const { connection, checkout } = this;
    const transaction = { ...options, key: this.key, token: newToken() };
    const progress = { committed: false };
    checkout.dirty = true;
    await this.beforeEffect(connection.begin(transaction));
    try {
      return await work(async () => {
        await connection.commit(transaction);
        progress.committed = true;
      }, transaction.token);
    } finally {
      // If this fails the connection is destroyed, which rolls back as well.
      if (progress.committed || (await succeeds(connection.rollback(transaction)))) checkout.dirty = false;
    }
  }
}

function succeeds(work: Promise<unknown>): Promise<boolean> {
  return work.then(
    () => true,
    () => false,
  );
}

function endedByHandler(): Error {
  return new Error('A handler of this step ended its own transaction, so part of its work may stand. Check by hand.');
}
