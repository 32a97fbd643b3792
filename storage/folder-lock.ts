// LevelDB's lock is a POSIX record lock. A process loses it when any of its threads closes any descriptor of the file
// LOCK, as a backup does, and as LevelDB itself does in a second open that fails. So a folder is locked by a listening
// socket as well. Nothing can open one as a file, the kernel answers for it while its process is frozen, and it goes
// dead with its process or thread. It has a path, so a container that shares the volume reaches it too.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, readdir, rename, rm, stat } from 'node:fs/promises';
import { createConnection, createServer, type Server } from 'node:net';
import { join, resolve } from 'node:path';
import { LogError } from './log.js';
import { withShortPath } from './short-path.js';

const PREFIX = 'lock-';

// A copy of the first release in this thread knows nothing of sockets, and looks here before it tries LevelDB.
const HELD = Symbol.for('amends.heldFolders');
const heldFolders = ((globalThis as { [HELD]?: Set<string> })[HELD] ??= new Set<string>());

export function locked(folder: string, holder: string): LogError {
  return new LogError(
    'LogLockedError',
    `${holder} is already using the log in ${folder}. A data folder has one coordinator: ` +
      'stop the other, or choose another folder.',
  );
}

/**
 * Each contender listens under a name of its own, and then looks for the others. Of two that overlap, the later to look
 * sees the other, so at most one goes on. No name is used twice, so clearing away a dead socket races with nobody.
 */
export class FolderLock {
  #server: Server | undefined;
  #path: string | undefined;
  readonly #dead: string[] = [];

  private constructor(
    private readonly folder: string,
    private readonly sockets: string,
  ) {}

  /** `folder` is a real path. Two who try at the same moment may both get `LogLockedError`, and should try again. */
  static async acquire(folder: string, sockets: string): Promise<FolderLock> {
    if (heldFolders.has(folder)) throw locked(folder, 'Another engine in this process');
    heldFolders.add(folder);
    const lock = new FolderLock(folder, resolve(sockets));
    // There LevelDB's lock is an unshared handle, which only its owner can close.
    if (process.platform === 'win32') return lock;
    try {
      await lock.#listenInFolder().catch(() => lock.#listenWithoutPath());
      await lock.#checkOthers();
      return lock;
    } catch (error) {
      await lock.release();
      throw error;
    }
  }

  /** Call it once LevelDB's lock is held too. Until then, a socket that seems dead may be another machine's. */
  async clearDeadSockets(): Promise<void> {
    await Promise.allSettled(this.#dead.splice(0).map((path) => rm(path)));
  }

  async release(): Promise<void> {
    this.#server?.close();
    // One that stays behind is dead, and the next holder clears it away.
    if (this.#path !== undefined) await rm(this.#path).catch(() => undefined);
    heldFolders.delete(this.folder);
  }

  async #listenInFolder(): Promise<void> {
    await mkdir(this.sockets, { recursive: true, mode: 0o700 });
    const unique = randomBytes(6).toString('hex');
    // Between binding and listening a socket seems dead, so it gets its name only afterwards.
    const [bound, path] = [join(this.sockets, unique), join(this.sockets, `${PREFIX}${process.pid}-${unique}`)];
    // The folder says who may reach it. Whoever may must be able to tell that it is alive.
    await withShortPath(bound, (shortPath) => this.#listen({ path: shortPath, writableAll: true }));
    await rename(bound, path);
    this.#path = path;
  }

  /** Some file systems hold no sockets. Linux has names for them that need none, but that end at the container. */
  async #listenWithoutPath(): Promise<void> {
    this.#server?.close();
    if (process.platform !== 'linux') return;
    const { dev, ino } = await stat(this.folder, { bigint: true });
    // Releases of Node differ in whether they pad such a name, unless it is of the full length.
    await this.#listen({ path: `\0amends-${dev}-${ino}`.padEnd(108, '-') }).catch((error: unknown) => {
      if (codeOf(error) === 'EADDRINUSE') throw locked(this.folder, 'Another process or thread');
    });
  }

  async #listen(options: { path: string; writableAll?: boolean }): Promise<void> {
    const server = (this.#server = createServer((socket) => socket.destroy()).unref());
    // A failed accept, as when descriptors run out, does not weaken the lock.
    server.on('error', () => undefined);
    // Without `exclusive`, a cluster worker would have its primary bind the socket.
    await once(server.listen({ ...options, exclusive: true }), 'listening');
  }

  /** Any socket counts, since the one by which the command line reaches an engine is all that the first release has. */
  async #checkOthers(): Promise<void> {
    for (const name of await readdir(this.sockets).catch(() => [])) {
      const path = join(this.sockets, name);
      if (path === this.#path) continue;
      const state = await withShortPath(path, stateOfSocket).catch(() => 'unknown');
      if (state === 'dead' && name.startsWith(PREFIX)) this.#dead.push(path);
      if (state !== 'alive') continue;
      const hasOurPid = name.startsWith(`${PREFIX}${process.pid}-`);
      throw locked(this.folder, hasOurPid ? 'Another thread, or a process in another container,' : 'Another process');
    }
  }
}

async function stateOfSocket(path: string): Promise<'alive' | 'dead' | 'unknown'> {
  const socket = createConnection(path).on('error', () => undefined);
  try {
    await once(socket, 'connect');
    return 'alive';
  } catch (error) {
    // Its queue is full, because its holder is frozen or busy.
    if (codeOf(error) === 'EAGAIN') return 'alive';
    return codeOf(error) === 'ECONNREFUSED' ? 'dead' : 'unknown';
  } finally {
    socket.destroy();
  }
}

const codeOf = (error: unknown) => (error as NodeJS.ErrnoException).code;
