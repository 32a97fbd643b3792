// A page of entries as one line of JSON, which is how backups and the local socket carry it. Once escaped, a value that
// was stored can be longer than any string, so a long line is written and parsed in pieces.

import type { Entry } from './log.js';

const PIECE_LENGTH = 1 << 20;
/** A line up to this long is parsed in one call. */
const MAX_WHOLE_BYTES = 16 << 20;
const [NEWLINE, QUOTE, BACKSLASH, LETTER_U, OPEN_BRACKET] = [0x0a, 0x22, 0x5c, 0x75, 0x5b];

/** The line, with its end, in pieces of bounded length. */
export function* lineOfPage(page: readonly Entry[]): Generator<string> {
  if (page.every(([, value]) => value.length <= PIECE_LENGTH)) {
    yield `${JSON.stringify(page)}\n`;
    return;
  }
  for (const [index, [key, value]] of page.entries()) {
    yield `${index === 0 ? '[' : ','}[${JSON.stringify(key)},"`;
    // A surrogate pair that is cut in two becomes two escapes, which parse as the pair.
    for (let at = 0; at < value.length; at += PIECE_LENGTH) {
      yield JSON.stringify(value.slice(at, at + PIECE_LENGTH)).slice(1, -1);
    }
    yield '"]';
  }
  yield ']\n';
}

export const isPage = (line: Buffer) => line[0] === OPEN_BRACKET;

export function pageIn(line: Buffer): Entry[] {
  if (line.length <= MAX_WHOLE_BYTES) return JSON.parse(line.toString()) as Entry[];
  const page: Entry[] = [];
  for (let at = line.indexOf(QUOTE); at !== -1;) {
    const key = stringAt(line, at);
    const value = stringAt(line, line.indexOf(QUOTE, key.end));
    page.push([key.text, value.text]);
    at = line.indexOf(QUOTE, value.end);
  }
  return page;
}

/** The JSON string that opens at `quote`. Its pieces end between characters, and never inside an escape. */
function stringAt(line: Buffer, quote: number): { text: string; end: number } {
  const parse = (start: number, end: number) => JSON.parse(`"${line.toString('utf8', start, end)}"`) as string;
  let text = '';
  for (let from = quote + 1, at = from; quote !== -1 && at < line.length;) {
    const byte = line[at] ?? 0;
    if (byte === QUOTE) return { text: text + parse(from, at), end: at + 1 };
    if (at - from >= PIECE_LENGTH && (byte & 0xc0) !== 0x80) {
      text += parse(from, at);
      from = at;
    }
    at += byte !== BACKSLASH ? 1 : line[at + 1] === LETTER_U ? 6 : 2;
  }
  throw new SyntaxError('A page of entries ends too soon.');
}

/** The whole lines of a stream, which is read no faster than they are taken. `readline` would run ahead. */
export async function* linesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const parts: Buffer[] = [];
  for await (let chunk of chunks) {
    for (let end; (end = chunk.indexOf(NEWLINE)) !== -1; chunk = chunk.subarray(end + 1)) {
      yield Buffer.concat([...parts.splice(0), chunk.subarray(0, end)]);
    }
    parts.push(chunk);
  }
}
