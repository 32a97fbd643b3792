import { byteaArray, textIn } from '../../../storage/postgres/bytes.js';
import { FENCE, type Leader } from '../../../storage/postgres/leader.js';
import { atMost, systemClock } from '../../clock.js';
import { RpcServer } from '../server.js';
import type { Service } from '../service.js';
import { fitInPoll, MAX_POLL_BYTES } from './poll-size.js';
import { PollDelay } from './poll-delay.js';

/** How long the last answers are given to get out. */
const LAST_POLL_MS = 500;

// Hands in answers, clears away the requests of clients that have gone, and lists the rest, with the text of those that
// are new, smallest first, as far as they fit. It waits for no row, since the lead hangs on this connection. An answer that is passed over is worked out again.
const POLL = {
  name: 'answer',
  text: `
    with fence as (
      select id from amends_logs where ${FENCE}
    ), free as (
      select ticket, pg_try_advisory_xact_lock(caller) as abandoned from amends_requests
      where log = (select id from fence) and (ticket = any($5::bigint[]) or pg_try_advisory_xact_lock(caller))
      for update skip locked
    ), answered as (
      update amends_requests set answer = ($6::bytea[])[array_position($5::bigint[], ticket)]
      where log = $1 and ticket in (select ticket from free where not abandoned and ticket = any($5::bigint[]))
    ), cleared as (
      delete from amends_requests where log = $1 and ticket in (select ticket from free where abandoned)
    ), waiting as (
      select ticket, request, case when ticket <> all($4::bigint[]) then octet_length(request) end as bytes
      from fence left join amends_requests on log = id and answer is null and not pg_try_advisory_xact_lock(caller)
    )
    select ticket, case when sum(bytes) over (order by bytes, ticket) - bytes < ${MAX_POLL_BYTES} then request end as request
    from waiting`,
};

/**
 * Takes the requests that are left in a table beside the log. That is how the command line and a coordinator that
 * has stepped down reach the leader, on whichever machine it is and with no Redis.
 */
export async function listenInPostgres(service: Service, leader: Leader): Promise<{ close(): Promise<void> }> {
  const server = new RpcServer(service, { delivery: 'queued', clock: systemClock });
  /** The tickets whose text has been read. One that is left for the next leader stays here, and is not read again. */
  const taken = new Set<string>();
  const answers = new Map<string, string>();
  const delay = new PollDelay();
  let isOpen = true;

  function take(ticket: string, stored: string): void {
    taken.add(ticket);
    const request = requestIn(stored);
    if (request === undefined) return;
    server.receive(ticket, request, (answer) => {
      answers.set(ticket, JSON.stringify(answer));
      delay.reset();
    });
  }

  async function poll(): Promise<void> {
    const ready = new Map(fitInPoll(answers, ([, answer]) => answer));
    for (const ticket of ready.keys()) answers.delete(ticket);
    const values = [[...taken], [...ready.keys()], byteaArray([...ready.values()])];
    const rows = await leader.ask<{ ticket: string | null; request: string | null }>('control', POLL, values);
    const waiting = new Set(rows.map(({ ticket }) => ticket));
    for (const ticket of taken) {
      if (waiting.has(ticket) && !ready.has(ticket)) continue;
      server.withdraw(ticket);
      taken.delete(ticket);
    }
    for (const { ticket, request } of rows) if (ticket !== null && request !== null) take(ticket, textIn(request));
  }

  async function pollWhileOpen(): Promise<void> {
    while (isOpen || answers.size > 0) {
      await poll();
      await delay.wait();
    }
  }

  await leader.serve();
  // Whatever fails a poll has ended the lead, and is reported as that.
  const polling = pollWhileOpen().catch(() => undefined);
  return {
    close() {
      isOpen = false;
      server.close();
      delay.reset();
      return atMost(systemClock, LAST_POLL_MS, polling);
    },
  };
}

/** A row that no client wrote must not end the lead. */
function requestIn(stored: string): string | undefined {
  try {
    return JSON.parse(stored) as string;
  } catch {
    return undefined;
  }
}
