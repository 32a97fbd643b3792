import type { HistoryEntry } from '../../api/types.js';
import type { Observer } from '../../engine/observer.js';
import type { Run } from '../../engine/run.js';
import { HistoryBuilder } from '../../queries/history.js';

/** Passes on each run's history as it reaches the disk. */
export function historyFeed(onHistory: (runId: string, entries: HistoryEntry[]) => void): Observer {
  const builders = new WeakMap<Run, HistoryBuilder>();
  return {
    synced({ run, state, facts }) {
      const builder = builders.get(run) ?? new HistoryBuilder();
      builders.set(run, builder);
      onHistory(run.id, builder.tell(state, facts));
    },
  };
}
