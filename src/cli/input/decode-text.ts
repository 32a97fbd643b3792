import { isUtf8 } from 'node:buffer';
import { UsageError } from '../usage-error.js';

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

/** How many bytes `encodingOf` looks at. */
export const ENCODING_PROBE_BYTES = 4;

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. A legacy code page is refused, not guessed. */
export function decodeText(bytes: Buffer, source: string): string {
  const encoding = encodingOf(bytes, source);
  const text = decodeAs(encoding, bytes);
  if (text !== undefined) return text;
  const fault = encoding === 'utf-8' ? `line ${firstBadLine(bytes)} is not UTF-8` : 'it is not valid UTF-16';
  throw new UsageError(`Cannot read ${source}: ${fault}. Save it as UTF-8.`);
}

/** Nothing, if the bytes are not text in that encoding. A byte-order mark may be left in. */
export function decodeAs(encoding: Encoding, bytes: Buffer): string | undefined {
  if (encoding === 'utf-8') return isUtf8(bytes) ? bytes.toString() : undefined;
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** JSON begins with an ASCII character and holds no NUL, so its zero bytes give the encoding away where no mark does. */
export function encodingOf(bytes: Buffer, source: string): Encoding {
  const [first, second, third, fourth] = bytes;
  const refusal = (why: string) => new UsageError(`Cannot read ${source}: ${why}.`);
  if (first === 0x1f && second === 0x8b) throw refusal('it is compressed with gzip. Unpack it first');
  if (bytes.toString('latin1', 0, ENCODING_PROBE_BYTES) === 'PK\x03\x04') {
    throw refusal('it is a spreadsheet or a zip archive. Export the data as JSON');
  }
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) {
    throw refusal('it is UTF-32 or binary. Save it as UTF-8');
  }
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function firstBadLine(bytes: Buffer): number {
  for (let line = 1, start = 0; ; line++) {
    const end = bytes.indexOf('\n', start);
    if (end === -1 || !isUtf8(bytes.subarray(start, end))) return line;
    start = end + 1;
  }
}
