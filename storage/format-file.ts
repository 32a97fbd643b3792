// LevelDB rewrites files merely by opening them. So a folder says its format outside LevelDB as well as in its head, and
// a newer one is refused untouched. A release that upgrades a log must first rewrite this file, in this same form.

import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { syncFolder } from './sync-folder.js';

const FILE = 'FORMAT';

/** Resolves to nothing for a file that is missing or damaged, which leaves the question to the head. */
export async function readFormatFile(folder: string): Promise<number | undefined> {
  const text = await readFile(join(folder, FILE), 'latin1').catch(() => '');
  const format = /^(amends format (\d+)\n)\1/.exec(text)?.[2];
  return format === undefined ? undefined : Number(format);
}

/** Call it before the first batch of that format. */
export async function writeFormatFile(folder: string, format: number): Promise<void> {
  const file = await open(join(folder, FILE), 'w');
  try {
    // Twice, so that damage cannot pass for another format.
    await file.writeFile(`amends format ${format}\n`.repeat(2));
    await file.sync();
  } finally {
    await file.close();
  }
  await syncFolder(folder);
}
