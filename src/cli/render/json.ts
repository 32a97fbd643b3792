import { plainJson, startOfPlainJson } from '../../console/json/plain.js';
import { printable, shortened } from '../../values/printable.js';

/** Less than the longest text that V8 can make. */
const MAX_JSON_BYTES = 448 * 1024 * 1024;

/** A value as one line of JSON. */
export function toJson(value: unknown, maxBytes = MAX_JSON_BYTES): string {
  return printable(plainJson(value, maxBytes, 'The output').toString());
}

/** A value for a person to glance at. `--json` has it whole. */
export function preview(value: unknown, maxLength: number): string {
  // No character takes more than four bytes.
  return shortened(printable(startOfPlainJson(value, 4 * maxLength).json.toString()), maxLength);
}
