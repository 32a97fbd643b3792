import type { Queue } from 'bullmq';
import type { Client } from '../../api/types.js';
import { parseJobId } from './job-ids.js';

const PAGE_SIZE = 1000;

export async function prune(queue: Queue, engine: Client): Promise<number> {
  let removed = 0;
  for (const state of ['completed', 'failed'] as const) {
    // Oldest first, so that jobs which finish meanwhile move nothing.
    for (let start = 0, full = true; full;) {
      const ids = await queue.getRanges([state], start, start + PAGE_SIZE - 1, true);
      const expired = new Set(await engine.expiredKeys(ids.flatMap((id) => parseJobId(id)?.key ?? [])));
      const removable = ids.filter((id) => expired.has(parseJobId(id)?.key ?? ''));
      const gone = (await Promise.all(removable.map((id) => queue.remove(id)))).filter((code) => code === 1).length;
      removed += gone;
      start += ids.length - gone;
      full = ids.length === PAGE_SIZE;
    }
  }
  return removed;
}
