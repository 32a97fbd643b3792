import { byteaArray, textIn } from '../../../storage/postgres/bytes.js';
import { FENCE, type Leader } from '../../../storage/postgres/leader.js';
import { atMost, systemClock } from '../../clock.js';
import { isGoodbye, serve } from '../codec.js';
import type { Service } from '../service.js';
import { Pace } from './poll-delay.js';

/** How long the last answers are given to get out. */
const LAST_ROUND = 500;

// Hands in answers, clears away the requests of callers that have gone, and lists the rest, with the text of those that
// are new. It waits for no row, since the lead hangs on this line. An answer that is passed over is worked out again.
const ROUND = {
  name: 'desk',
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
    )
    select ticket, case when ticket <> all($4::bigint[]) then request end as request
    from fence left join amends_requests on log = id and answer is null and not pg_try_advisory_xact_lock(caller)`,
};

/**
 * Answers the requests that are left in a table beside the log. That is how the command line and a coordinator that
 * has stepped down reach the leader, on whichever machine it is and with no Redis.
 */
export async function listenInPostgres(service: Service, leader: Leader): Promise<{ close(): Promise<void> }> {
  const serving = new Map<string, AbortController>();
  const answers = new Map<string, string>();
  const pace = new Pace();
  let isOpen = true;

  async function answer(ticket: string, request: string): Promise<void> {
    const withdrawn = new AbortController();
    serving.set(ticket, withdrawn);
    const reply = await serve(service, JSON.parse(request) as string, withdrawn.signal);
    if (withdrawn.signal.aborted || isGoodbye(reply)) return;
    answers.set(ticket, JSON.stringify(reply));
    pace.hurry();
  }

  async function round(): Promise<void> {
    const ready = new Map(answers);
    answers.clear();
    const values = [[...serving.keys()], [...ready.keys()], byteaArray([...ready.values()])];
    const rows = await leader.ask<{ ticket: string | null; request: string | null }>('pulse', ROUND, values);
    const waiting = new Set(rows.map(({ ticket }) => ticket));
    for (const [ticket, withdrawn] of serving) {
      if (waiting.has(ticket) && !ready.has(ticket)) continue;
      withdrawn.abort();
      serving.delete(ticket);
    }
    for (const { ticket, request } of rows) {
      if (ticket !== null && request !== null) answer(ticket, textIn(request)).catch(() => undefined);
    }
  }

  async function work(): Promise<void> {
    while (isOpen || answers.size > 0) {
      await round();
      await pace.rest();
    }
  }

  await leader.serve();
  // Whatever fails a round has ended the lead, and is reported as that.
  const working = work().catch(() => undefined);
  return {
    close() {
      isOpen = false;
      pace.hurry();
      return atMost(systemClock, LAST_ROUND, working);
    },
  };
}
