import type { Encoded } from '../../values/encoding.js';
import { decodeRich, encodeRich } from '../../values/rich-codec.js';
import { pendingInText } from '../../worker/pending-text.js';

const NOT_ASCII = /[^ -~]/g;

/** Only ASCII is stored, which no character set of a connection or a database can alter. The text is JSON. */
export function toStored(output: Encoded): string {
  return output.replace(NOT_ASCII, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function fromStored(stored: string): Encoded {
  return pendingInText(stored) ? stored : encodeRich(decodeRich(stored, 'asStored'), false);
}
