import { createReadStream, fstatSync, statSync } from 'node:fs';
import { messageOf } from '../../errors.js';
import { UsageError } from '../usage-error.js';

/** A file or standard input, which is read once, and only as far as its reader asks. */
export interface Source {
  name: string;
  /** In bytes. A pipe has none. */
  size: number | undefined;
  chunks: AsyncIterable<Buffer>;
}

/** The most text for one value. The engine limits the value itself: this bounds memory, with room for indentation. */
export const MAX_VALUE_BYTES = 16 * 1024 * 1024;

export const tooLarge =
  'it is larger than 16 MiB, and a value is limited to 2 MiB. Store the data elsewhere and pass a reference to it.';

/** With no path, standard input. */
export function openSource(path?: string): Source {
  const name = path ?? 'standard input';
  const unreadable = (why: string) => new UsageError(`Cannot read ${name}: ${why}.`);
  let stats;
  try {
    stats = path === undefined ? fstatSync(0) : statSync(path);
  } catch (error) {
    throw unreadable(whyNot(error));
  }
  if (stats.isDirectory()) throw unreadable('it is a folder');

  async function* read(): AsyncGenerator<Buffer> {
    try {
      yield* (path === undefined ? process.stdin : createReadStream(path)) as AsyncIterable<Buffer>;
    } catch (error) {
      throw unreadable(whyNot(error));
    }
  }
  return { name, size: stats.isFile() ? stats.size : undefined, chunks: read() };
}

function whyNot(error: unknown): string {
  const code = error instanceof Error && 'code' in error ? error.code : undefined;
  if (code === 'ENOENT' || code === 'ENOTDIR') return 'there is no such file';
  return code === 'EACCES' ? 'permission is denied' : messageOf(error);
}
