import { PAGE_BYTES, type Entry, type Snapshot } from '../log.js';
import { textIn } from './bytes.js';
import { Session } from './session.js';
import { findLog, type Address } from './tables.js';

// The length of a value is known without fetching it, so the page is cut to size on the server.
const PAGE = `
  select key, value from (
    select key, value, sum(length(value)) over (order by key) - length(value) as before
    from (select key, value from amends_entries where log = $1 and key > $2 order by key limit 2000) as next
  ) as sized
  where before < ${PAGE_BYTES}
  order by key`;

/** Reads a log in one transaction, so through any pooler. It needs no lead, and holds up no leader. A missing log is empty. */
export async function* snapshotOf({ url, name }: Address): Snapshot {
  const session = await Session.openStateless(url);
  try {
    await session.begin('isolation level repeatable read, read only');
    const log = await findLog(session, name);
    for (let after = '\\x'; log !== undefined;) {
      const rows = await session.ask<{ key: string; value: string }>(PAGE, [log, after]);
      const last = rows.at(-1);
      if (!last) return;
      after = last.key;
      yield rows.map(({ key, value }): Entry => [textIn(key), textIn(value)]);
    }
  } finally {
    session.close();
  }
}
