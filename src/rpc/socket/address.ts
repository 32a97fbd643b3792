import { createHash } from 'node:crypto';
import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';

/** The socket has a folder of its own, because a folder can be private from birth and a socket cannot. */
export function socketPath(dataDir: string): string {
  return resolve(dataDir, 'control', 'socket');
}

/** Windows has no sockets in folders. By default only a pipe's creator and administrators can write to it. */
export async function pipeName(dataDir: string): Promise<string> {
  const folder = (await realpath(dataDir)).toLowerCase();
  return `\\\\.\\pipe\\amends-${createHash('sha256').update(folder).digest('hex')}`;
}
