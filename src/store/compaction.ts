import type { Journal } from './store.js';
import { digits } from './keys.js';
import type { Log, Range } from '../../storage/log.js';

/** The journal's counts when space was last given back. */
interface Mark {
  swept: number;
  deleted: number;
}

/** Compacting rewrites what remains, so it waits for one deleted run in this many. Its cost then follows the deletions. */
const SHARE = 8;
/** How many runs one call covers. Closing the log waits for the call that is under way. */
const SLICE = 20_000;

/** Gives back the disk space of deleted runs, if there are enough of them. A pass that is cut short is made again. */
export async function reclaim(journal: Journal, log: Log, stopped: () => boolean): Promise<void> {
  if (!log.compact) return;
  const { swept, deleted, nextNumber } = journal;
  const mark = JSON.parse((await log.get('mark')) ?? '{"swept":1,"deleted":0}') as Mark;
  const fresh = deleted - mark.deleted;
  if (fresh === 0 || fresh * SHARE < nextNumber - 1 - deleted) return;

  for (const range of rangesOf(mark.swept, swept)) {
    if (stopped()) return;
    await log.compact(range);
  }
  if (stopped()) return;
  journal.saveMark(JSON.stringify({ swept, deleted } satisfies Mark));
  await journal.synced();
  // LevelDB rewrites its deepest table only to merge something newer into it. A small log is one such table, with
  // values and their deletions side by side, and the write above is what gets it rewritten.
  if (!stopped()) await log.compact({ gte: 'mark', lt: 'n' });
}

function* rangesOf(earlier: number, swept: number): Generator<Range> {
  for (const kind of ['r', 's', 'u']) {
    // The first slice reaches back over what earlier passes left, which is only the runs that outlived them.
    for (let from = 0, to = earlier; from < swept; from = to) {
      to = Math.min(to + (kind === 'r' ? SLICE : 10 * SLICE), swept);
      yield { gte: kind + digits(from), lt: kind + digits(to) };
    }
  }
  yield { gte: 'e', lt: 'j' };
}
