import { setTimeout as pause } from 'node:timers/promises';
import type { Leadership } from './election.js';
import { Outage, SILENCE_TIMEOUT_MS, Session, TICK_MS, type Statement } from './session.js';
import { holdEpoch } from './tables.js';

/** Well inside the grace that a standby gives. */
const RETRY_DELAY_MS = 100;

/**
 * A leader's connection, which reconnects by itself. Statements go one at a time in the order given, and one that meets an
 * outage is sent again, so each must be safe to repeat. It never recovers from an error that it passes on.
 */
export class Connection {
  readonly #closed = new AbortController();
  #session: Session | undefined;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly leadership: Pick<Leadership, 'url' | 'epoch'>,
    private readonly leader: { timeoutMs(): number; onFailure(error: Error): void },
    session?: Session,
  ) {
    if (session) this.#adopt(session);
  }

  ask<Row>(statement: Statement, values?: unknown[]): Promise<Row[]> {
    const rows = this.#queue.then(() => this.#askWithRetries<Row>(statement, values));
    this.#queue = rows.catch((error: unknown) => this.#fail(error as Error));
    return rows;
  }

  /** Every statement that is under way or still to come fails with `reason`. */
  close(reason: Error): void {
    this.#closed.abort(reason);
    this.#session?.close();
  }

  async #askWithRetries<Row>(statement: Statement, values: unknown[] | undefined): Promise<Row[]> {
    const { signal } = this.#closed;
    let countdown: NodeJS.Timeout | undefined;
    let outage: Outage;
    try {
      for (;;) {
        try {
          signal.throwIfAborted();
          const session = this.#session ?? (await this.#connect());
          return await session.ask<Row>(statement, values, Math.max(SILENCE_TIMEOUT_MS, this.leader.timeoutMs()));
        } catch (error) {
          signal.throwIfAborted();
          if (!(error instanceof Outage)) throw error;
          outage = error;
        }
        this.#session?.close();
        this.#session = undefined;
        if (!countdown) {
          // In ticks, since the time for which the event loop was blocked is no part of the outage.
          let leftMs = SILENCE_TIMEOUT_MS - outage.elapsedMs;
          if (leftMs <= 0) throw outage;
          countdown = setInterval(() => (leftMs -= TICK_MS) <= 0 && this.#fail(outage), TICK_MS);
        }
        await pause(RETRY_DELAY_MS);
      }
    } finally {
      clearInterval(countdown);
    }
  }

  async #connect(): Promise<Session> {
    const session = await Session.open(this.leadership.url, this.#closed.signal);
    this.#adopt(session);
    await holdEpoch(session, this.leadership.epoch);
    return session;
  }

  #adopt(session: Session): void {
    this.#session = session;
    if (this.#closed.signal.aborted) session.close();
    // Without waiting for the next statement, since a standby takes a leader with no connection for a dead one.
    void session.ended.then(() => this.ask('select').catch(() => undefined));
  }

  #fail(error: Error): void {
    if (this.#closed.signal.aborted) return;
    this.close(error);
    this.leader.onFailure(error);
  }
}
