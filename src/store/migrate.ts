import { bytesIn, checkFormat, PAGE_BYTES, type Change, type Log } from '../../storage/log.js';
import { after, HEAD_KEY } from './keys.js';
import { MIGRATIONS, type Migration, type Pass } from './migrations.js';
import { HEAD, type Head } from './records.js';

const PAGE_ENTRIES = 256;
const PROGRESS_EVERY_MS = 5000;

export interface MigrateOptions {
  /** In place of those of this release. */
  migrations?: readonly Migration[];
  /** The caller stores nothing of the new format. A log that can be read as it is then keeps its own. */
  onlyReads?: boolean;
  /** Told in a sentence as an upgrade begins, every few seconds while it lasts, and as it ends. */
  onProgress?: (message: string) => void;
}

/**
 * Brings a log to the newest format. Its caller must hold the log, so only a leader does this. The head says how far the
 * work has come, and is part of each batch of it, so whoever opens the log after a crash goes on from there.
 */
export async function migrate(log: Log, head: Head, options: MigrateOptions): Promise<void> {
  const { migrations = MIGRATIONS, onProgress } = options;
  checkFormat(head.format, migrations.at(-1)?.to);
  const due = migrations.filter(({ to }) => to > head.format || (to === head.format && head.migration));
  if (options.onlyReads && due.every(({ passes }) => passes.length === 0)) return;
  for (const { to, passes } of due) {
    const verb = head.migration ? 'Going on with the upgrade of' : 'Upgrading';
    onProgress?.(`${verb} the log from format ${to - 1} to format ${to}. Earlier releases will not open it again.`);
    // From here on an earlier release must refuse the log, and some look outside the head to find that out.
    await log.raiseFormat?.(to);
    head.format = to;
    head.migration ??= { pass: 0 };

    let entries = 0;
    let toldAt = performance.now();
    for (let pass; (pass = passes[head.migration.pass]);) {
      entries += await rewritePage(log, head, head.migration, pass);
      if (performance.now() - toldAt < PROGRESS_EVERY_MS) continue;
      toldAt = performance.now();
      const where = `pass ${passes.indexOf(pass) + 1} of ${passes.length}`;
      onProgress?.(
        `Upgrading the log to format ${to}: ${where}, and ${entries.toLocaleString('en-US')} entries so far.`,
      );
    }
    delete head.migration;
    await log.write([[HEAD_KEY, HEAD.encode(head)]]);
    onProgress?.(`The log has format ${to}.`);
  }
}

/** Writes one batch, and moves the cursor past it. Resolves to the number of entries that it covers. */
async function rewritePage(log: Log, head: Head, cursor: NonNullable<Head['migration']>, pass: Pass): Promise<number> {
  const gte = cursor.after === undefined ? pass.range.gte : after(cursor.after);
  const page = await log.scan({ gte, lt: pass.range.lt, limit: PAGE_ENTRIES, bytes: PAGE_BYTES });
  const changes: Change[] = [];
  let [entries, bytes] = [0, 0];
  for (const entry of page) {
    if (bytes >= PAGE_BYTES) break;
    for (const change of entry[0] === HEAD_KEY ? [] : await pass.rewrite(entry, log)) {
      changes.push(change);
      bytes += bytesIn(change);
    }
    cursor.after = entry[0];
    entries++;
  }
  if (page.length === 0) Object.assign(cursor, { pass: cursor.pass + 1, after: undefined });
  await log.write([...changes, [HEAD_KEY, HEAD.encode(head)]]);
  return entries;
}
