import { PAGE_BYTES, type Entry, type Snapshot } from '../log.js';
import { joinPieces, piecesOf, textIn, VALUE, valueIn, type Piece } from './bytes.js';
import { Session } from './session.js';
import { findLog, type Address } from './tables.js';

// The length of a value is known without fetching it, so the page is cut to size on the server.
const PAGE = `
  select key, ${VALUE} from (
    select key, value, sum(length(key) + length(value)) over (order by key) - length(key) - length(value) as before
    from (select key, value from amends_entries where log = $1 and key > $2 order by key limit 2000) as next
  ) as sized
  where before < ${PAGE_BYTES}
  order by key`;
const PIECES = piecesOf('amends_entries where log = $1 and key = $2');

/** Reads a log in one transaction, so through any pooler. It needs no lead, and holds up no leader. A missing log is empty. */
export async function* snapshotOf({ url, name }: Address): Snapshot {
  const session = await Session.openStateless(url);
  try {
    await session.begin('isolation level repeatable read, read only');
    const log = await findLog(session, name);
    for (let after = '\\x'; log !== undefined;) {
      const rows = await session.ask<{ key: string; value: string | null }>(PAGE, [log, after]);
      const last = rows.at(-1);
      if (!last) return;
      after = last.key;
      const page: Entry[] = [];
      for (const { key, value } of rows) {
        const text = value === null ? joinPieces(await session.ask<Piece>(PIECES, [log, key])) : valueIn(value);
        page.push([textIn(key), text]);
      }
      yield page;
    }
  } finally {
    session.close();
  }
}
