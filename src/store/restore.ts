import { RESTORING } from './keys.js';
import { checkFormat, damaged, EVERYTHING, type Change, type Log, type Snapshot } from '../../storage/log.js';

/** Whether a restore may go into a log: it has never been used, or holds only the remains of another restore. */
export async function isVacant(log: Log): Promise<boolean> {
  return (await log.scan({ ...EVERYTHING, limit: 1 })).length === 0 || (await log.get(RESTORING)) !== undefined;
}

/**
 * Loads a snapshot into a vacant log. Until the last batch the log has a marker and no head, so no engine opens it.
 * It gets a new id, by which Redis tells its coordinator from one that may still be running on the original.
 */
export async function restore(log: Log, snapshot: Snapshot, newId: string): Promise<void> {
  await log.write([[RESTORING, '']]);
  await clearRemains(log);

  let head: { format: number } | undefined;
  for await (const page of snapshot) {
    const stored = page.find(([key]) => key === 'head');
    if (stored) checkFormat((head = JSON.parse(stored[1]) as { format: number }).format);
    await log.write(page.filter((entry) => entry !== stored));
  }
  if (!head) throw damaged('its backup has no head');
  await log.write([
    ['head', JSON.stringify({ ...head, id: newId })],
    [RESTORING, undefined],
  ]);
}

async function clearRemains(log: Log): Promise<void> {
  for (let { gte } = EVERYTHING; ;) {
    const keys = (await log.scan({ ...EVERYTHING, gte, limit: 200 })).map(([key]) => key);
    const last = keys.at(-1);
    if (last === undefined) return;
    await log.write(keys.filter((key) => key !== RESTORING).map((key): Change => [key, undefined]));
    gte = `${last}\0`;
  }
}

export interface Tally {
  runs: number;
  unfinished: number;
  /** False for a log that no engine has opened, or whose restore is not complete. */
  hasHead: boolean;
}

/** Passes a snapshot on, and counts what goes by. */
export async function* tallied(snapshot: Snapshot, tally: Tally): Snapshot {
  for await (const page of snapshot) {
    for (const [key] of page) {
      if (key.startsWith('i"')) tally.runs++;
      else if (key.startsWith('u')) tally.unfinished++;
      else tally.hasHead ||= key === 'head';
    }
    yield page;
  }
}
