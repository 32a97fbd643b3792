import { statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { LogError } from './log.js';
import { syncFolder } from './sync-folder.js';

/** How far a file's times may lag behind the clock. */
export const FILE_TIME_SLACK_MS = 20;

/**
 * A synced batch is safe only if the next opening will find its file. LevelDB does not sync the name of a new
 * write-ahead log, and goes on writing to one that has been deleted, as by an opening that got past the locks. Both
 * change the folder's time, so one `stat` for each batch notices them.
 */
export class FolderWatch {
  #changedAt: number | undefined;
  #noticedAt = 0;
  /** A second change within one tick of the file system's clock would leave the time as it is. */
  #isSettled = false;

  private constructor(
    private readonly folder: string,
    private readonly manifest: string,
  ) {}

  /** Call it as soon as LevelDB has opened the folder. */
  static async start(folder: string): Promise<FolderWatch> {
    const watch = new FolderWatch(folder, await manifestOf(folder));
    await watch.check();
    return watch;
  }

  get hasChanged(): boolean {
    return !this.#isSettled || statSync(this.folder).mtimeMs !== this.#changedAt;
  }

  /** Makes the folder's names durable, and fails if it is no longer ours. */
  async check(): Promise<void> {
    const { mtimeMs } = statSync(this.folder);
    if (mtimeMs !== this.#changedAt) [this.#changedAt, this.#noticedAt] = [mtimeMs, performance.now()];
    this.#isSettled = performance.now() - this.#noticedAt > FILE_TIME_SLACK_MS;
    const [manifest] = await Promise.all([manifestOf(this.folder), syncFolder(this.folder)]);
    if (manifest === this.manifest) return;
    this.#isSettled = false;
    throw new LogError(
      'LogAccessError',
      `Another program has opened or replaced the log in ${this.folder} while this engine had it, so what this ` +
        'engine writes would be lost. Stop the other, and open the log again.',
    );
  }
}

/** LevelDB begins a new manifest each time that it opens a folder, and at no other time. */
const manifestOf = (folder: string) => readFile(join(folder, 'CURRENT'), 'latin1');
