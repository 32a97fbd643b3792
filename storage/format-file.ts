// LevelDB rewrites files merely by opening them. So a folder says its format outside LevelDB as well as in its head, and
// a newer one is refused untouched. A release that upgrades a log must first rewrite this file, in this same form.

import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { checkFormat, FORMAT_VERSION } from './log.js';
import { syncFolder } from './sync-folder.js';

const FILE = 'FORMAT';

/** Resolves to false for a file that is missing or damaged, which leaves the question to the head. */
export async function checkFormatFile(folder: string): Promise<boolean> {
  const text = await readFile(join(folder, FILE), 'latin1').catch(() => '');
  const format = /^(amends format (\d+)\n)\1/.exec(text)?.[2];
  if (format !== undefined) checkFormat(Number(format));
  return format !== undefined;
}

/** Call it before a log's first batch. */
export async function writeFormatFile(folder: string): Promise<void> {
  const file = await open(join(folder, FILE), 'w');
  try {
    // Twice, so that damage cannot pass for another format.
    await file.writeFile(`amends format ${FORMAT_VERSION}\n`.repeat(2));
    await file.sync();
  } finally {
    await file.close();
  }
  await syncFolder(folder);
}
