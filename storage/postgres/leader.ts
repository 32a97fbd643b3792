import { LogError, type Lead } from '../log.js';
import type { Leadership } from './election.js';
import { HeartbeatThread } from './heartbeat.js';
import { Connection } from './connection.js';
import { Outage, SILENCE_TIMEOUT_MS, type Statement } from './session.js';

const HEARTBEAT_MS = 500;
/** For how long after it was asked for a confirmation counts as fresh. */
const FRESH_MS = 250;
const RELEASE_TIMEOUT_MS = 1000;

// Carrying on a large log blocks the event loop, and then makes many batches. If that passed for a freeze, the
// coordinators would depose each other for ever. So a leader asks for a longer timeout, in proportion to how long it has been
// recovering, which follows both the log's size and the machine's speed, and goes on asking for a while afterwards.
const RECOVERY_TIMEOUT_FACTOR = 5;
const MAX_RECOVERY_TIMEOUT_MS = 300_000;

// While the server stores a batch it says nothing, and keeps the log's row locked against heartbeats. For a batch that one
// huge record has taken far past its limit, a leader asks for a longer timeout first.
const HUGE_BATCH_BYTES = 16 << 20;
const SLOWEST_STORING_BYTES_PER_MS = 2000;

/**
 * The fence. It is part of every statement of a leader, whose first three values are the log, its epoch, and the last
 * batch that it has written. The batch shows up a database that has gone back in time, as by failing over to a replica
 * that lagged. A write locks the row, and so does a takeover: whichever comes second sees what the first has done.
 */
export const FENCE = 'id = $1::integer and epoch = $2::bigint and batch >= $3::bigint';

const CONFIRM = { name: 'confirm', text: `select from amends_logs where ${FENCE}` };
const HEARTBEAT = {
  name: 'heartbeat',
  text: `update amends_logs set beat = beat + 1, patience = $4 where ${FENCE} returning id`,
};
const SERVE = `update amends_logs set serving = true where ${FENCE} returning id`;
const RELEASE = `update amends_logs set epoch = null, serving = false where ${FENCE} returning id`;

type Purpose = 'data' | 'control';

/**
 * The hold on a log in PostgreSQL. It has one connection for the log's own reads and writes, and one for everything else, so
 * that a long read never passes for a freeze.
 */
export class Leader implements Lead {
  readonly lost: Promise<Error>;
  readonly #connections: Record<Purpose, Connection>;
  readonly #thread: HeartbeatThread;
  readonly #electedAt = performance.now();
  #recoveredAt: number | undefined;
  #storingTimeoutMs = 0;
  #onLost!: (error: Error) => void;
  #ended: Error | undefined;
  #released = false;
  #confirmedAt = -Infinity;
  /** The confirmation that is under way, and the one that those who came too late for it are waiting for. */
  #confirming: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly leadership: Leadership,
    warn?: (message: string) => void,
  ) {
    this.lost = new Promise((resolve) => (this.#onLost = resolve));
    const self = {
      timeoutMs: () => this.#timeoutMs,
      onFailure: (error: Error) => void this.#lose(error),
    };
    this.#connections = {
      data: new Connection(leadership, self),
      control: new Connection(leadership, self, leadership.session),
    };
    this.#thread = new HeartbeatThread(leadership, warn);
    this.#beatSoon();
  }

  get isFresh(): boolean {
    return !this.#ended && performance.now() - this.#confirmedAt < FRESH_MS;
  }

  confirm(): Promise<void> {
    if (this.#next) return this.#next;
    const next = (this.#next = this.#confirming.then(() => {
      this.#next = undefined;
      return this.#confirm();
    }));
    this.#confirming = next.catch(() => undefined);
    return next;
  }

  allowBlocking(timeoutMs: number): () => void {
    return this.#thread.allowBlocking(timeoutMs);
  }

  /** Runs a statement that gives no rows if, and only if, it does not pass the fence. Any failure ends the lead. */
  async ask<Row>(purpose: Purpose, statement: Statement, values: unknown[] = []): Promise<Row[]> {
    const { log, epoch, batch } = this.leadership;
    const askedAt = performance.now();
    const rows = await this.#connections[purpose].ask<Row>(statement, [log, epoch, batch, ...values]);
    if (rows.length === 0) throw this.#lose(await this.#whyFenced(purpose));
    this.#confirmedAt = Math.max(this.#confirmedAt, askedAt);
    return rows;
  }

  /** Calls `write`, and sees to it that the time which so many bytes take passes for neither an outage nor a freeze. */
  async whileStoring(bytes: number, write: () => Promise<unknown>): Promise<unknown> {
    if (bytes < HUGE_BATCH_BYTES) return write();
    this.#storingTimeoutMs = SILENCE_TIMEOUT_MS + Math.round(bytes / SLOWEST_STORING_BYTES_PER_MS);
    try {
      await this.ask('control', HEARTBEAT, [this.#timeoutMs]);
      return await write();
    } finally {
      this.#storingTimeoutMs = 0;
    }
  }

  /** Says that recovery is over, and that requests are taken. */
  async serve(): Promise<void> {
    this.#recoveredAt = performance.now();
    await this.ask('control', SERVE);
  }

  /** Lets a standby take over at once, if the server answers soon. */
  async release(): Promise<void> {
    const closed = new LogError('LogAccessError', 'The log is closed.');
    const timer = setTimeout(() => this.#end(closed), RELEASE_TIMEOUT_MS);
    const { log, epoch, batch } = this.leadership;
    const releasing = this.#connections.control.ask(RELEASE, [log, epoch, batch]).then((rows) => rows.length > 0);
    this.#released ||= await releasing.catch(() => false);
    clearTimeout(timer);
    this.#end(closed);
  }

  /** What it asks of standbys, and allows the server, if that is more than they have by default. */
  get #timeoutMs(): number {
    return Math.max(this.#recoveryTimeoutMs, this.#storingTimeoutMs);
  }

  get #recoveryTimeoutMs(): number {
    const now = performance.now();
    const recoveredAt = this.#recoveredAt ?? now;
    const timeoutMs = Math.min(
      Math.round(RECOVERY_TIMEOUT_FACTOR * (recoveredAt - this.#electedAt)),
      MAX_RECOVERY_TIMEOUT_MS,
    );
    return now - recoveredAt > timeoutMs ? 0 : timeoutMs;
  }

  async #confirm(): Promise<void> {
    try {
      await this.ask('control', CONFIRM);
      // The answer may have lain in the socket while this process was frozen.
      if (!this.isFresh) await this.ask('control', CONFIRM);
    } catch (error) {
      if (!this.#released) throw error;
    }
  }

  #beatSoon(): void {
    if (this.#ended) return;
    const beat = async () => {
      await this.ask('control', HEARTBEAT, [this.#timeoutMs]);
      this.#thread.noteBeat();
      this.#beatSoon();
    };
    this.#timer = setTimeout(() => void beat().catch(() => undefined), HEARTBEAT_MS);
  }

  async #whyFenced(purpose: Purpose): Promise<Error> {
    const { log, batch, description } = this.leadership;
    const rows = await this.#connections[purpose].ask('select from amends_logs where id = $1 and batch >= $2', [
      log,
      batch,
    ]);
    return new Outage(
      rows.length > 0
        ? `Another coordinator has taken over ${description}.`
        : `Writes that were acknowledged have vanished from ${description}. Has it failed over to a replica that ` +
            'lagged, or been restored? Runs may be lost, and steps may be repeated.',
    );
  }

  #lose(error: Error): Error {
    if (!this.#ended) this.#onLost(error);
    return this.#end(error);
  }

  #end(reason: Error): Error {
    this.#ended ??= reason;
    clearTimeout(this.#timer);
    this.#thread.stop();
    for (const connection of Object.values(this.#connections)) connection.close(this.#ended);
    return this.#ended;
  }
}
