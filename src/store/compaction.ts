import type { Range } from '../../storage/log.js';
import { after, COMPACTION_KEY, RECORDS, REMINDERS_AND_IDS, SUMMARIES, UNFINISHED } from './keys.js';
import type { Store } from './store.js';

/** Compacting rewrites what remains, so it waits for one deleted run in this many. Its cost then follows the deletions. */
const RUNS_PER_DELETED = 8;
/** How many runs one call covers. Closing the log waits for the call that is under way. */
const SLICE_RUNS = 20_000;

/** Gives back the disk space of deleted runs, if there are enough of them. A pass that is cut short is made again. */
export async function reclaim(store: Store, stopped: () => boolean): Promise<void> {
  const { compact } = store;
  if (!compact) return;
  const { swept, deleted, nextNumber } = store.counts;
  const mark = (await store.compactionMark.get(undefined)) ?? { swept: 1, deleted: 0 };
  const fresh = deleted - mark.deleted;
  if (fresh === 0 || fresh * RUNS_PER_DELETED < nextNumber - 1 - deleted) return;

  for (const range of rangesOf(mark.swept, swept)) {
    if (stopped()) return;
    await compact(range);
  }
  if (stopped()) return;
  store.compactionMark.put(undefined, { swept, deleted });
  await store.synced();
  // LevelDB rewrites its deepest table only to merge something newer into it. A small log is one such table, with
  // values and their deletions side by side, and the write above is what gets it rewritten.
  if (!stopped()) await compact({ gte: COMPACTION_KEY, lt: after(COMPACTION_KEY) });
}

function* rangesOf(earlier: number, swept: number): Generator<Range> {
  for (const kind of [RECORDS, SUMMARIES, UNFINISHED]) {
    // The first slice reaches back over what earlier passes left, which is only the runs that outlived them.
    for (let from = 0, to = earlier; from < swept; from = to) {
      to = Math.min(to + (kind === RECORDS ? SLICE_RUNS : 10 * SLICE_RUNS), swept);
      yield kind.range(from, to);
    }
  }
  yield REMINDERS_AND_IDS;
}
