import { decodeAs, encodingOf, ENCODING_PROBE_BYTES, type Encoding } from './decode-text.js';
import { MAX_VALUE_BYTES, tooLarge, type Source } from './source.js';

/** `line` counts from 1, and `offset` is about how many bytes of the source have been used up. */
type TextLine = { line: number; offset: number } & ({ text: string } | { problem: string });

/**
 * The lines of a text that are not empty. They end in LF, CRLF or CR. Each is decoded by itself, so that a bad byte
 * spoils only its own line. One that is too long is reported as soon as it is, and none of it is kept.
 */
export async function* splitLines(source: Source): AsyncGenerator<TextLine> {
  let line = 1;
  let offset = 0;
  let parts: Buffer[] = [];
  let size = 0;
  let afterCarriageReturn = false;
  let encoding: Encoding = 'utf-8';

  function* add(part: Buffer): Generator<TextLine> {
    const hadRoom = size <= MAX_VALUE_BYTES;
    size += part.length;
    offset += part.length;
    if (size <= MAX_VALUE_BYTES) parts.push(part);
    else if (hadRoom) {
      parts = [];
      yield { line, offset, problem: tooLarge };
    }
  }

  function* end(): Generator<TextLine> {
    if (size > 0 && size <= MAX_VALUE_BYTES) {
      const text = decodeAs(encoding, Buffer.concat(parts));
      const problem = `it is not ${encoding === 'utf-8' ? 'UTF-8' : 'valid UTF-16'}. Save the file as UTF-8.`;
      yield text === undefined ? { line, offset, problem } : { line, offset, text };
    }
    [parts, size] = [[], 0];
    line++;
  }

  for await (const chunk of wholeUnits(source)) {
    encoding = chunk.encoding;
    const { bytes } = chunk;
    const width = encoding === 'utf-8' ? 1 : 2;
    const units = unitsOf(bytes, encoding);
    let start = 0;
    for (const { 0: ending, index } of units.matchAll(/\r\n?|\n/g)) {
      // The two halves of a CRLF can come in two chunks.
      if (!(afterCarriageReturn && index === 0 && ending === '\n')) {
        yield* add(bytes.subarray(start, index * width));
        yield* end();
      }
      start = (index + ending.length) * width;
      offset += ending.length * width;
    }
    yield* add(bytes.subarray(start));
    afterCarriageReturn = units.endsWith('\r');
  }
  yield* end();
}

/** The source in chunks that split no code unit, unless the text itself ends in half of one. */
async function* wholeUnits({ name, chunks }: Source): AsyncGenerator<{ encoding: Encoding; bytes: Buffer }> {
  let encoding: Encoding | undefined;
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    held = Buffer.concat([held, chunk]);
    if (held.length >= ENCODING_PROBE_BYTES) encoding ??= encodingOf(held, name);
    if (!encoding) continue;
    const whole = encoding === 'utf-8' ? held.length : held.length - (held.length % 2);
    if (whole > 0) yield { encoding, bytes: held.subarray(0, whole) };
    held = held.subarray(whole);
  }
  if (held.length > 0) yield { encoding: encoding ?? encodingOf(held, name), bytes: held };
}

/** One character for each code unit, valid or not, so that a place in it is a place in the bytes. */
function unitsOf(bytes: Buffer, encoding: Encoding): string {
  if (encoding === 'utf-8') return bytes.toString('latin1');
  const even = bytes.subarray(0, bytes.length - (bytes.length % 2));
  return (encoding === 'utf-16le' ? even : Buffer.from(even).swap16()).toString('utf16le');
}
