// Keys and values are stored as bytes. Text would be sorted by the database's collation, refuse NUL, and depend on the
// database's encoding.

import { textOf } from '../text.js';
import type { Statement } from './session.js';

const BYTEA_OID = 17;

/** Texts as a `bytea[]` in PostgreSQL's binary form, which needs no escaping and next to no parsing. */
export function byteaArray(texts: readonly string[]): Buffer {
  const header = [1, 0, BYTEA_OID, texts.length, 1];
  let size = 4 * (header.length + texts.length);
  for (const text of texts) size += Buffer.byteLength(text);
  const buffer = Buffer.allocUnsafe(size);
  let at = 0;
  for (const field of header) at = buffer.writeInt32BE(field, at);
  for (const text of texts) {
    const length = buffer.write(text, at + 4);
    at = buffer.writeInt32BE(length, at) + length;
  }
  return buffer;
}

/** A `bytea` column, which the server sends as `\x` and hex digits. */
const bufferIn = (column: string) => Buffer.from(column.slice(2), 'hex');

export const textIn = (column: string) => bufferIn(column).toString();

/** A larger value comes in pieces. The driver makes one string of each column, and a string has a greatest length. */
const MAX_WHOLE_BYTES = 8 << 20;
const PIECE_BYTES = 1 << 20;

/**
 * Selects the column `value` for `valueIn`, or null if it must come in pieces. Text is half as long as hex, and serves
 * wherever the server can make it. Binary results would always do, but only recent releases of the driver have them.
 */
export const VALUE = `
  case
    when length(value) > ${MAX_WHOLE_BYTES} then null
    when getdatabaseencoding() = 'UTF8' and position(decode('00', 'hex') in value) = 0 then '=' || convert_from(value, 'UTF8')
    else value::text
  end as value`;

export const valueIn = (column: string) => (column.startsWith('=') ? column.slice(1) : textIn(column));

export interface Piece {
  start: string;
  piece: Buffer;
}

/** Selects the one value that `source` has, as rows for `joinPieces`. They are kept outside the heap as they arrive. */
export const piecesOf = (source: string): Statement => ({
  // Joining it to nothing unpacks it once. Each piece of the stored value would be unpacked from its very start.
  text: `
    select start, substring(whole from start for ${PIECE_BYTES}) as piece
    from (select value || ''::bytea as whole from ${source} offset 0) as one,
      generate_series(1, length(whole), ${PIECE_BYTES}) as start`,
  types: { getTypeParser: (oid: number) => (oid === BYTEA_OID ? bufferIn : String) },
});

export function joinPieces(rows: Piece[]): string {
  return textOf(rows.sort((a, b) => Number(a.start) - Number(b.start)).map(({ piece }) => piece));
}
