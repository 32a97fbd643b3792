// Keys and values are stored as bytes. Text would be sorted by the database's collation, refuse NUL, and depend on the
// database's encoding.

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

/** The text in a `bytea` column, which the server sends as `\x` and hex digits. */
export function textIn(column: string): string {
  return Buffer.from(column.slice(2), 'hex').toString();
}
