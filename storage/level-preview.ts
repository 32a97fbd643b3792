import { copyFile, mkdtemp, readdir, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Level } from 'level';
import { unseal } from './checksum.js';
import { damagedTables } from './table-check.js';

/** Reads one entry and leaves the folder as it is. LevelDB has no read-only mode, so it is given a copy to rewrite. */
export async function previewEntry(folder: string, key: string): Promise<string | undefined> {
  const names = (await readdir(folder)).filter((name) => /^(CURRENT|MANIFEST-\d+|\d+\.(log|ldb))$/.test(name));
  if (!names.includes('CURRENT')) return undefined;
  const logs = names.filter((name) => name.endsWith('.log')).map((name) => parseInt(name));
  const oldestLog = logs.length > 0 ? Math.min(...logs) : 0;
  const suspects = await damagedTables(folder);
  const copy = await mkdtemp(join(tmpdir(), 'amends-'));
  try {
    for (const name of names) {
      const [from, to] = [join(folder, name), join(copy, name)];
      if (suspects.includes(from)) continue;
      // A table that is older than every write-ahead log is only read. A later one's number may be used again.
      if (parseInt(name) < oldestLog) await symlink(from, to).catch(() => copyFile(from, to));
      else await copyFile(from, to);
    }
    const db = new Level(copy, { createIfMissing: false });
    const sealed = (await db.get(key).finally(() => db.close())) as string | undefined;
    return sealed === undefined ? undefined : unseal(key, sealed);
  } finally {
    await rm(copy, { recursive: true, force: true });
  }
}
