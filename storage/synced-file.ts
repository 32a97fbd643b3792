import { closeSync, constants, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';

/**
 * LevelDB takes a write-ahead log that ends early for a crash in mid-write, and drops the rest without a word. This
 * small file remembers the last batch that was synced, so that such a loss shows. It is written after that sync and
 * is never synced itself: a power cut can leave it behind the log, which is harmless, but never ahead.
 */
export class SyncedFile {
  static readonly NAME = 'SYNCED';
  readonly #descriptor: number;

  /** What the file says, if it is there and whole. `time` is when an engine last wrote it. */
  static read(folder: string): { batch: number; time: number } | undefined {
    let text: string;
    try {
      text = readFileSync(join(folder, SyncedFile.NAME), 'latin1');
    } catch (error) {
      // To go on without a file that is there would hide the loss that it is meant to show.
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      return undefined;
    }
    const [line, , batch, time] = /^(amends batch (\d{16}) time (\d{16})\n)\1/.exec(text) ?? [];
    return line ? { batch: Number(batch), time: Number(time) } : undefined;
  }

  constructor(folder: string) {
    this.#descriptor = openSync(join(folder, SyncedFile.NAME), constants.O_WRONLY | constants.O_CREAT);
  }

  note(batch: number): void {
    const wide = (number: number) => String(number).padStart(16, '0');
    const line = `amends batch ${wide(batch)} time ${wide(Date.now())}\n`;
    // Twice, so that a torn write cannot pass for a whole one.
    writeSync(this.#descriptor, line + line, 0);
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}
