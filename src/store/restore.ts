import { checkFormat, damaged, EVERYTHING, type Change, type Log, type Snapshot } from '../../storage/log.js';
import { pagesOf } from '../../storage/pages.js';
import { HEAD_KEY, isIdKey, RESTORING_KEY, UNFINISHED } from './keys.js';
import { HEAD, type Head } from './records.js';

/** Whether a restore may go into a log: it has never been used, or holds only the remains of another restore. */
export async function isVacant(log: Log): Promise<boolean> {
  return (await log.scan({ ...EVERYTHING, limit: 1 })).length === 0 || (await log.get(RESTORING_KEY)) !== undefined;
}

/**
 * Loads a snapshot into a vacant log. Until the last batch the log has a marker and no head, so no engine opens it.
 * It gets a new id, by which Redis tells its coordinator from one that may still be running on the original.
 * It keeps the snapshot's format, and is upgraded when it is first opened.
 */
export async function restore(log: Log, snapshot: Snapshot, newId: string): Promise<void> {
  await log.write([[RESTORING_KEY, '']]);
  await clearRemains(log);

  let head: Head | undefined;
  for await (const page of snapshot) {
    const stored = page.find(([key]) => key === HEAD_KEY);
    if (stored) checkFormat((head = HEAD.decode(stored[1])).format);
    await log.write(page.filter((entry) => entry !== stored));
  }
  if (!head) throw damaged('its backup has no head');
  await log.raiseFormat?.(head.format);
  await log.write([
    [HEAD_KEY, HEAD.encode({ ...head, id: newId })],
    [RESTORING_KEY, undefined],
  ]);
}

async function clearRemains(log: Log): Promise<void> {
  for await (const page of pagesOf(log, EVERYTHING)) {
    await log.write(page.filter(([key]) => key !== RESTORING_KEY).map(([key]): Change => [key, undefined]));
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
      if (isIdKey(key)) tally.runs++;
      else if (UNFINISHED.has(key)) tally.unfinished++;
      else tally.hasHead ||= key === HEAD_KEY;
    }
    yield page;
  }
}
