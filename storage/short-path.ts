import { mkdtemp, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';

/** The smallest `sun_path` in use, on macOS and the BSDs. Node silently cuts a longer path short. */
const MAX_SOCKET_PATH_BYTES = 103;

/**
 * Calls `use` with a name for `path` that fits in a socket address. A long path is reached through a link that lasts
 * only for the call, so the socket itself stays in the data folder, under that folder's permissions.
 */
export async function withShortPath<T>(path: string, use: (shortPath: string) => Promise<T>): Promise<T> {
  if (fits(path)) return use(path);
  const roomy = fits(join(tmpdir(), 'amends-XXXXXX', 'to', basename(path)));
  const scratch = await mkdtemp(join(roomy ? tmpdir() : '/tmp', 'amends-'));
  try {
    await symlink(dirname(path), join(scratch, 'to'));
    return await use(join(scratch, 'to', basename(path)));
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

function fits(path: string): boolean {
  return Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES;
}
