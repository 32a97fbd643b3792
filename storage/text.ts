import { StringDecoder } from 'node:string_decoder';

const PIECE_BYTES = 1 << 20;

/** UTF-8 as text. V8 decodes no more bytes at once than a string can have characters, though they may make far fewer. */
export function textOf(buffers: readonly Buffer[]): string {
  const decoder = new StringDecoder();
  let text = '';
  for (const buffer of buffers) {
    for (let at = 0; at < buffer.length; at += PIECE_BYTES)
      text += decoder.write(buffer.subarray(at, at + PIECE_BYTES));
  }
  return text + decoder.end();
}
