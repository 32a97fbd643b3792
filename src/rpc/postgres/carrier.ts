import { byteaArray, textIn } from '../../../storage/postgres/bytes.js';
import { Outage, Session } from '../../../storage/postgres/session.js';
import { findLog, LEADER_IS_CONNECTED, randomToken, type Address } from '../../../storage/postgres/tables.js';
import { AmendsError } from '../../errors.js';
import { uniqueName } from '../../unique.js';
import { forward } from '../codec.js';
import type { Connection, Service } from '../service.js';
import { withStartIds } from '../start-ids.js';
import { Pace } from './poll-delay.js';

/** How long a request waits while no leader shows a sign of life. A takeover from a frozen one fits in it. */
const PATIENCE = 10_000;

const IS_SERVED = `serving and ${LEADER_IS_CONNECTED}`;

// Leaves new requests, and takes away those that are answered or no longer wanted.
const ROUND = {
  name: 'call',
  text: `
    with sent as (
      insert into amends_requests (log, caller, ticket, request)
      select $1::integer, $2::bigint, * from unnest($3::bigint[], $4::bytea[])
    ), taken as (
      delete from amends_requests where log = $1 and caller = $2 and (answer is not null or ticket <> all($5::bigint[]))
      returning ticket, answer
    )
    select case when ${IS_SERVED} then beat end as beat, ticket, answer
    from amends_logs left join taken on true where id = $1`,
};

interface Pending {
  readonly request: string;
  /** It outlasts any absence of a leader. */
  readonly patient: boolean;
  readonly askedAt: number;
  readonly settle: (answer: string | Error) => void;
  /** Under which it lies in the table, for as long as the session lasts. */
  ticket: string | undefined;
}

/** Whether a log exists, and if so whether a leader is taking requests for it. */
export async function probeLog(address: Address): Promise<{ state: 'missing' | 'idle' | 'served'; place: string }> {
  const session = await Session.open(address.url);
  try {
    const log = await findLog(session, address.name);
    if (log === undefined) return { state: 'missing', place: session.place };
    const served = await session.ask(`select from amends_logs where id = $1 and ${IS_SERVED}`, [log]);
    return { state: served.length > 0 ? 'served' : 'idle', place: session.place };
  } finally {
    session.close();
  }
}

/** Reaches the leader of a log through its database, across takeovers and outages. It connects when first used. */
export class PostgresCaller implements Connection {
  readonly service: Service;
  readonly #pending = new Set<Pending>();
  readonly #pace = new Pace();
  readonly #closed = new AbortController();
  #link: { session: Session; log: string | undefined; caller: string } | undefined;
  #leader = { beat: '', seenAt: -Infinity };
  #working = false;

  constructor(private readonly address: Address) {
    const forwarded = forward((request, { method, signal }) => this.#ask(request, method === 'result', signal));
    this.service = withStartIds(forwarded, uniqueName());
  }

  close(): Promise<void> {
    this.#closed.abort();
    this.#hangUp();
    for (const { settle } of this.#pending) settle(closed());
    return Promise.resolve();
  }

  #ask(request: string, patient: boolean, signal: AbortSignal | undefined): Promise<string> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.#closed.signal.aborted) throw closed();
      const forget = () => {
        this.#pending.delete(pending);
        this.#pace.hurry();
        signal?.removeEventListener('abort', onAbort);
      };
      const onAbort = () => {
        forget();
        reject(signal?.reason as Error);
      };
      const settle = (answer: string | Error) => {
        forget();
        if (typeof answer === 'string') resolve(answer);
        else reject(answer);
      };
      const pending: Pending = { request, patient, askedAt: performance.now(), settle, ticket: undefined };
      signal?.addEventListener('abort', onAbort);
      this.#pending.add(pending);
      this.#pace.hurry();
      if (!this.#working) void this.#work();
    });
  }

  async #work(): Promise<void> {
    this.#working = true;
    // One round more than there are requests for, which withdraws those that were given up.
    for (let left = 1; left + this.#pending.size > 0 && !this.#closed.signal.aborted;) {
      let why = 'none is leading this log. Start one with openEngine() or "amends serve".';
      left = this.#pending.size;
      try {
        await this.#round();
      } catch (error) {
        this.#hangUp();
        if (error instanceof Outage) why = error.message;
        else for (const { settle } of this.#pending) settle(error as Error);
      }
      for (const { patient, askedAt, settle } of this.#pending) {
        if (patient || performance.now() - Math.max(askedAt, this.#leader.seenAt) < PATIENCE) continue;
        const message = `No coordinator answered for ${PATIENCE / 1000} seconds: ${why}`;
        settle(new AmendsError('UnavailableError', message, { cause: 'sent' }));
      }
      await this.#pace.rest();
    }
    this.#working = false;
  }

  async #round(): Promise<void> {
    const { session, log, caller } = this.#link ?? (await this.#connect());
    const fresh = [...this.#pending].filter(({ ticket }) => ticket === undefined);
    const tickets = fresh.map((pending) => (pending.ticket = randomToken()));
    const byTicket = new Map([...this.#pending].map((pending) => [pending.ticket ?? '', pending]));
    // As JSON, which keeps a lone surrogate.
    const requests = byteaArray(fresh.map(({ request }) => JSON.stringify(request)));
    type Row = Record<'beat' | 'ticket' | 'answer', string | null>;
    const rows = await session.ask<Row>(ROUND, [log, caller, tickets, requests, [...byTicket.keys()]]);
    for (const { beat, ticket, answer } of rows) {
      if (beat !== null && beat !== this.#leader.beat) this.#leader = { beat, seenAt: performance.now() };
      if (ticket !== null && answer !== null) byTicket.get(ticket)?.settle(JSON.parse(textIn(answer)) as string);
    }
  }

  /** The leader serves a request only while its caller holds this lock. */
  async #connect() {
    const session = await Session.open(this.address.url, this.#closed.signal);
    const link = (this.#link = { session, log: undefined as string | undefined, caller: randomToken() });
    this.#closed.signal.throwIfAborted();
    await session.ask('select pg_advisory_lock($1)', [link.caller]);
    link.log = await findLog(session, this.address.name);
    return link;
  }

  #hangUp(): void {
    this.#link?.session.close();
    this.#link = undefined;
    for (const pending of this.#pending) pending.ticket = undefined;
  }
}

function closed(): AmendsError {
  return new AmendsError('ClosedError', 'The engine is closed.', { cause: 'sent' });
}
