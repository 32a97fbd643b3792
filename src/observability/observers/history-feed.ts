import type { HistoryEntry } from '../../api/types.js';
import type { Observer } from '../../engine/feed.js';
import type { LiveRun } from '../../engine/coordinator/cached-run.js';
import { Historian } from '../../queries/history.js';

/** Passes on each run's history as it reaches the disk. */
export function historyFeed(onHistory: (runId: string, entries: HistoryEntry[]) => void): Observer {
  const historians = new WeakMap<LiveRun, Historian>();
  return {
    change({ run, state, facts }) {
      const historian = historians.get(run) ?? new Historian();
      historians.set(run, historian);
      onHistory(run.id, historian.tell(state, facts));
    },
  };
}
