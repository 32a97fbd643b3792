import { mkdir, open } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';

/** Makes the names in a folder durable, which syncing their files does not. */
export async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and makes a rename durable by itself.
  if (process.platform === 'win32') return;
  const folder = await open(path);
  await folder.sync().finally(() => folder.close());
}

/** Makes a private folder, and any that are missing above it, so that a power cut cannot take them away again. */
export async function createFolder(path: string): Promise<void> {
  const first = await mkdir(resolve(path), { recursive: true, mode: 0o700 });
  if (first === undefined) return;
  for (let made = resolve(path); made.length >= first.length; made = dirname(made)) {
    await syncFolder(dirname(made)).catch((error: unknown) => {
      // One may be allowed to add to a folder, and not to read it.
      if ((error as NodeJS.ErrnoException).code !== 'EACCES') throw error;
    });
  }
}
