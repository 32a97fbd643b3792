import { plain } from '../../console/json/plain.js';
import { printable, shortened } from '../../values/printable.js';

/** A value as one line of JSON. */
export function toJson(value: unknown): string {
  return printable(JSON.stringify(plain(value)));
}

/** A value for a person to glance at. `--json` has it whole. */
export function preview(value: unknown, maxLength: number): string {
  return shortened(toJson(value), maxLength);
}
