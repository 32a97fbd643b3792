import { crc32 } from 'node:zlib';
import { damaged } from './log.js';

// LevelDB, as `level` opens it, does not verify its own checksums when it reads a table. So each value carries one,
// which covers its key as well.

export const CHECKSUM_CHARS = 8;

export function seal(key: string, value: string): string {
  return checksum(key, value) + value;
}

export function unseal(key: string, sealed: string): string {
  const value = sealed.slice(CHECKSUM_CHARS);
  if (!sealed.startsWith(checksum(key, value))) throw damaged(`the entry ${JSON.stringify(key)} fails its checksum`);
  return value;
}

/** The key is hashed here and seeds the CRC, since a second call into zlib would cost more than the first's work. */
function checksum(key: string, value: string): string {
  let seed = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) seed = Math.imul(seed ^ key.charCodeAt(index), 0x01000193);
  const crc = crc32(value, seed >>> 0);
  return hex(crc >>> 24) + hex(crc >>> 16) + hex(crc >>> 8) + hex(crc);
}

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));
const hex = (byte: number) => HEX[byte & 0xff] ?? '';
