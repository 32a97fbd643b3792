import { closeSync, fsync, openSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { LogError } from './log.js';

/** How far a file's times may lag behind the clock. */
export const FILE_TIME_SLACK_MS = 20;

const sync = promisify(fsync);

/**
 * A synced batch is safe only if the next opening will find its file. LevelDB does not sync the name of a new
 * write-ahead log, and goes on writing to one that has been deleted, as by an opening that got past the locks. Both
 * change the folder's time, so one `stat` for each batch notices them.
 */
export class FolderWatch {
  /** LevelDB replaces its manifest each time that it opens a folder, and at no other time. */
  readonly #manifest: string;
  /** LevelDB keeps the manifest open, so no other file can get its number. */
  readonly #inode: bigint;
  /** Kept open, since a busy process may have none to spare later. Windows cannot sync a folder, and need not. */
  readonly #descriptor: number | undefined;
  #changedAt: number | undefined;
  #noticedAt = 0;
  /** A second change within one tick of the file system's clock would leave the time as it is. */
  #isSettled = false;

  /** Call it as soon as LevelDB has opened the folder. */
  constructor(private readonly folder: string) {
    this.#manifest = join(folder, readFileSync(join(folder, 'CURRENT'), 'latin1').trim());
    this.#inode = statSync(this.#manifest, { bigint: true }).ino;
    this.#descriptor = process.platform === 'win32' ? undefined : openSync(folder, 'r');
  }

  get hasChanged(): boolean {
    return !this.#isSettled || statSync(this.folder).mtimeMs !== this.#changedAt;
  }

  /** Makes the folder's names durable, and fails if it is no longer ours. */
  async check(): Promise<void> {
    const { mtimeMs } = statSync(this.folder);
    if (mtimeMs !== this.#changedAt) [this.#changedAt, this.#noticedAt] = [mtimeMs, performance.now()];
    this.#isSettled = performance.now() - this.#noticedAt > FILE_TIME_SLACK_MS;
    if (this.#descriptor !== undefined) await sync(this.#descriptor);
    if (statSync(this.#manifest, { bigint: true, throwIfNoEntry: false })?.ino === this.#inode) return;
    this.#isSettled = false;
    throw new LogError(
      'LogAccessError',
      `Another program has opened or replaced the log in ${this.folder} while this engine had it, so what this ` +
        'engine writes would be lost. Stop the other, and open the log again.',
    );
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
  }
}
