import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';

// A LevelDB table is a run of blocks, each followed by a type byte and a masked CRC-32C, and then a footer. `level`
// offers no way to have those checksums verified, and a damaged block can hide a key or abort the process.

const FOOTER_BYTES = 48;
const TRAILER_BYTES = 5;
const MAGIC = 0xdb4775248b80fb57n;

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1;
  return crc;
});

/** The paths of the tables that have been written, copied or changed since `time`, and fail their checksums. */
export async function damagedTables(folder: string, time = 0): Promise<string[]> {
  const found: string[] = [];
  const paths = (await readdir(folder)).filter((name) => name.endsWith('.ldb')).map((name) => join(folder, name));
  const stats = await Promise.all(paths.map((path) => stat(path).catch(unlessMissing)));
  for (const path of paths.filter((_path, index) => (stats[index]?.ctimeMs ?? -Infinity) >= time)) {
    const table = await readFile(path).catch(unlessMissing);
    if (table && isFinished(table) && !isSound(table)) found.push(path);
  }
  return found;
}

/**
 * A table vanishes if another process has the folder, which the lock then reports. One that cannot be read is an error
 * here, since LevelDB maps tables into memory, where the same failure ends the process.
 */
function unlessMissing(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  return undefined;
}

/** A table without its footer is one that a crash cut short, and LevelDB refuses it if it is in use. */
function isFinished(table: Buffer): boolean {
  return table.length >= FOOTER_BYTES && table.readBigUInt64LE(table.length - 8) === MAGIC;
}

function isSound(table: Buffer): boolean {
  const end = table.length - FOOTER_BYTES;
  const [metaAt = 0, metaSize = 0, indexAt = 0, indexSize = 0] = varints(table.subarray(end), 4);
  if (metaAt + metaSize + TRAILER_BYTES !== indexAt || indexAt + indexSize + TRAILER_BYTES !== end) return false;
  return areBlocks(table, 0, metaAt) && areBlocks(table, metaAt, indexAt) && areBlocks(table, indexAt, end);
}

/** Finds where each block ends by its checksum, which spares decompressing the index. */
function areBlocks(table: Buffer, from: number, to: number): boolean {
  let previous = from;
  for (let start = from; start < to;) {
    // An end that leads nowhere was a chance match, so the block before it goes on.
    const end = blockEnd(table, start, start, to) ?? (start > from ? blockEnd(table, previous, start, to) : undefined);
    if (end === undefined) return false;
    previous = start;
    start = end;
  }
  return true;
}

function blockEnd(table: Buffer, start: number, beyond: number, limit: number): number | undefined {
  let crc = -1;
  for (let at = start; at + TRAILER_BYTES <= limit; at++) {
    const byte = table[at] ?? 0;
    crc = (CRC_TABLE[(crc ^ byte) & 0xff] ?? 0) ^ (crc >>> 8);
    if (byte > 1 || at + TRAILER_BYTES <= beyond) continue;
    const masked = (((~crc >>> 15) | (~crc << 17)) + 0xa282ead8) | 0;
    if (masked === table.readInt32LE(at + 1)) return at + TRAILER_BYTES;
  }
  return undefined;
}

function varints(bytes: Buffer, count: number): number[] {
  const numbers: number[] = [];
  let [number, scale] = [0, 1];
  for (const byte of bytes) {
    number += (byte & 0x7f) * scale;
    scale *= 0x80;
    if (byte >= 0x80) continue;
    if (numbers.push(number) === count) break;
    [number, scale] = [0, 1];
  }
  return numbers;
}
