import { byteaArray, textIn } from '../../../storage/postgres/bytes.js';
import { Outage, Session } from '../../../storage/postgres/session.js';
import { findLog, LEADER_IS_CONNECTED, randomToken, type Address } from '../../../storage/postgres/tables.js';
import type { Call, Carrier, Liveness } from '../carrier.js';
import { PollDelay } from './poll-delay.js';
import { fitInPoll, MAX_POLL_BYTES } from './poll-size.js';

const IS_SERVED = `serving and ${LEADER_IS_CONNECTED}`;

// Leaves new requests, and takes away those that are no longer wanted, or whose answers fit in this poll.
const POLL = {
  name: 'call',
  text: `
    with sent as (
      insert into amends_requests (log, caller, ticket, request)
      select $1::integer, $2::bigint, * from unnest($3::bigint[], $4::bytea[])
    ), answered as (
      select ticket, sum(octet_length(answer)) over (order by octet_length(answer), ticket) - octet_length(answer) as before
      from amends_requests where log = $1 and caller = $2 and answer is not null
    ), taken as (
      delete from amends_requests where log = $1 and caller = $2
      and (ticket <> all($5::bigint[]) or ticket in (select ticket from answered where before < ${MAX_POLL_BYTES}))
      returning ticket, case when ticket = any($5::bigint[]) then answer end as answer
    )
    select case when ${IS_SERVED} then beat end as beat, ticket, answer
    from amends_logs left join taken on true where id = $1`,
};

/** Whether a log exists, and if so whether a leader is taking requests for it. */
export async function probeLog(address: Address): Promise<{ state: 'missing' | 'idle' | 'served'; place: string }> {
  const session = await Session.openStateless(address.url);
  try {
    const log = await findLog(session, address.name);
    if (log === undefined) return { state: 'missing', place: session.location };
    const served = await session.ask(`select from amends_logs where id = $1 and ${IS_SERVED}`, [log]);
    return { state: served.length > 0 ? 'served' : 'idle', place: session.location };
  } finally {
    session.close();
  }
}

/** Carries calls through a table beside the log, to whoever leads it. It connects when first used. */
export class PostgresCarrier implements Carrier {
  readonly delivery = 'queued';
  /** A takeover from a frozen leader fits in it. */
  readonly timeoutMs = 10_000;
  readonly closedMessage = 'The engine is closed.';
  /** With the ticket under which each lies in the table, for as long as the connection lasts. */
  readonly #calls = new Map<Call, string | undefined>();
  readonly #delay = new PollDelay();
  readonly #closed = new AbortController();
  #connection: { session: Session; log: string | undefined; caller: string } | undefined;
  /** The leader's counter, as it was last read. */
  #heartbeat: string | undefined;
  /** What the polls have shown since the last check. */
  #liveness: Liveness = { state: 'checking' };
  #polling = false;

  constructor(private readonly address: Address) {}

  send(call: Call): void {
    this.#calls.set(call, undefined);
    this.#delay.reset();
    if (!this.#polling) void this.#pollWhileNeeded();
  }

  forget(call: Call): void {
    this.#calls.delete(call);
    this.#delay.reset();
  }

  /** Even one that never left: a standby sends here what the end of its own term has cut off. */
  mayHaveArrived(): boolean {
    return true;
  }

  check(): Liveness {
    const liveness = this.#liveness;
    this.#liveness = { state: 'checking' };
    return liveness;
  }

  close(): Promise<void> {
    this.#closed.abort();
    this.#disconnect();
    return Promise.resolve();
  }

  async #pollWhileNeeded(): Promise<void> {
    this.#polling = true;
    // One poll more than there are calls for, which withdraws those that were given up.
    for (let left = 1; left + this.#calls.size > 0 && !this.#closed.signal.aborted;) {
      let why = 'none is leading this log. Start one with openEngine() or "amends serve".';
      left = this.#calls.size;
      try {
        await this.#poll();
      } catch (error) {
        this.#disconnect();
        if (error instanceof Outage) why = error.message;
        else for (const { settle } of this.#calls.keys()) settle(error as Error);
      }
      const message = `No coordinator answered for ${this.timeoutMs / 1000} seconds: ${why}`;
      if (this.#liveness.state !== 'up') this.#liveness = { state: 'down', message };
      await this.#delay.wait();
    }
    this.#polling = false;
  }

  async #poll(): Promise<void> {
    const { session, log, caller } = this.#connection ?? (await this.#connect());
    const byTicket = new Map<string, Call>();
    const newTickets: string[] = [];
    const newRequests: string[] = [];
    const unsent: Call[] = [];
    for (const [call, ticket] of this.#calls) {
      if (ticket === undefined) unsent.push(call);
      else byTicket.set(ticket, call);
    }
    for (const call of fitInPoll(unsent, ({ request }) => request)) {
      const ticket = randomToken();
      byTicket.set(ticket, call);
      this.#calls.set(call, ticket);
      newTickets.push(ticket);
      // As JSON, which keeps a lone surrogate.
      newRequests.push(JSON.stringify(call.request));
    }
    type Row = Record<'beat' | 'ticket' | 'answer', string | null>;
    const rows = await session.ask<Row>(POLL, [log, caller, newTickets, byteaArray(newRequests), [...byTicket.keys()]]);
    for (const { beat, ticket, answer } of rows) {
      if (beat !== null && beat !== this.#heartbeat) {
        this.#heartbeat = beat;
        this.#liveness = { state: 'up' };
      }
      if (ticket !== null && answer !== null) byTicket.get(ticket)?.settle(JSON.parse(textIn(answer)) as string);
    }
  }

  /** The leader serves a request only while its caller holds this lock. */
  async #connect() {
    const session = await Session.open(this.address.url, this.#closed.signal);
    const connection = (this.#connection = { session, log: undefined as string | undefined, caller: randomToken() });
    this.#closed.signal.throwIfAborted();
    await session.ask('select pg_advisory_lock($1)', [connection.caller]);
    connection.log = await findLog(session, this.address.name);
    return connection;
  }

  #disconnect(): void {
    this.#connection?.session.close();
    this.#connection = undefined;
    for (const call of this.#calls.keys()) this.#calls.set(call, undefined);
  }
}
