// A backup is the line "amends backup 1", then gzip of one line of JSON for each page of entries, then the SHA-256 of
// all that.

import { createHash, randomBytes } from 'node:crypto';
import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { constants, createGunzip, createGzip } from 'node:zlib';
import { checkFormatOfHead, HEAD_KEY, LogError, type Snapshot } from './log.js';
import { lineOfPage, linesOf, pageIn } from './page-lines.js';
import { syncFolder } from './sync-folder.js';

const VERSION = 1;
const FIRST_LINE = `amends backup ${VERSION}\n`;
const DIGEST_BYTES = 32;
const CHUNK_BYTES = 1 << 16;

/** The file appears whole and synced, or not at all, and only its owner can read it. Resolves to its size. */
export async function writeBackup(path: string, snapshot: Snapshot, signal?: AbortSignal): Promise<number> {
  const partial = `${path}.${randomBytes(4).toString('hex')}.partial`;
  const file = await open(partial, 'wx', 0o600);
  try {
    const hash = createHash('sha256');
    const append = (bytes: Buffer | string) => (hash.update(bytes), file.writeFile(bytes));
    await append(FIRST_LINE);
    await pipeline(
      async function* () {
        for await (const page of snapshot) yield* lineOfPage(page);
      },
      createGzip({ level: constants.Z_BEST_SPEED, chunkSize: CHUNK_BYTES }),
      async (chunks: AsyncIterable<Buffer>) => {
        for await (const chunk of chunks) await append(chunk);
      },
      { signal },
    );
    await file.writeFile(hash.digest());
    await file.sync();
    const { size } = await file.stat();
    await file.close();
    await rename(partial, path);
    await syncFolder(dirname(path));
    return size;
  } catch (error) {
    await file.close();
    await rm(partial, { force: true });
    throw error;
  }
}

/**
 * Calls `use` only if the file is a whole backup, of a log that this release reads. It is checked once more as it is
 * read, by the last page.
 */
export async function withBackup<Result>(path: string, use: (snapshot: Snapshot) => Promise<Result>): Promise<Result> {
  const file = await open(path);
  try {
    await checkFirstLine(file, path);
    await finished(Readable.from(checkedBody(file, path)).resume());
    await checkHead(pagesOf(checkedBody(file, path)));
    return await use(pagesOf(checkedBody(file, path)));
  } finally {
    await file.close();
  }
}

/** Going by its first line alone. */
export async function isBackup(path: string): Promise<boolean> {
  const file = await open(path);
  return (await versionOf(file).finally(() => file.close())) !== undefined;
}

async function versionOf(file: FileHandle): Promise<string | undefined> {
  const start = (await file.stat()).isFile() ? (await bytesAt(file, 0, 32)).toString('latin1') : '';
  return /^amends backup (\d+)\n/.exec(start)?.[1];
}

async function checkFirstLine(file: FileHandle, path: string): Promise<void> {
  const version = await versionOf(file);
  if (version === String(VERSION)) return;
  if (version === undefined) throw new LogError('LogDamagedError', `${path} is not a backup. Nothing was restored.`);
  throw new LogError(
    'LogFormatError',
    `${path} is a backup of version ${version}, and this release of amends reads version ${VERSION}. Upgrade amends.`,
  );
}

/** Only a few small entries sort before the head. */
async function checkHead(snapshot: Snapshot): Promise<void> {
  for await (const page of snapshot) {
    const head = page.find(([key]) => key === HEAD_KEY);
    if (!head) continue;
    checkFormatOfHead(head[1]);
    return;
  }
}

async function* checkedBody(file: FileHandle, path: string): AsyncGenerator<Buffer> {
  const end = Math.max(0, (await file.stat()).size - DIGEST_BYTES);
  const hash = createHash('sha256').update(await bytesAt(file, 0, FIRST_LINE.length));
  for (let at = FIRST_LINE.length; at < end; at += CHUNK_BYTES) {
    const chunk = await bytesAt(file, at, Math.min(CHUNK_BYTES, end - at));
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest().equals(await bytesAt(file, end, DIGEST_BYTES))) return;
  const message = `The backup ${path} is damaged or cut short: its checksum does not match. Nothing was restored.`;
  throw new LogError('LogDamagedError', message);
}

async function* pagesOf(body: AsyncIterable<Buffer>): Snapshot {
  const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
  const feeding = pipeline(Readable.from(body, { objectMode: false }), gunzip);
  // Its failure also ends the loop below.
  feeding.catch(() => undefined);
  for await (const line of linesOf(gunzip)) yield pageIn(line);
  await feeding;
}

async function bytesAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}
