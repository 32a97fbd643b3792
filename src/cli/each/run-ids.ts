import { createHash } from 'node:crypto';
import { checkId } from '../../api/options.js';
import { AmendsError } from '../../errors.js';
import { didYouMean } from '../../values/did-you-mean.js';

export interface IdRule {
  workflow: string;
  /** What each id begins with. */
  batch?: string;
  /** The field that holds each line's id. Without it, the id is made from the line's value. */
  field?: string;
}

/**
 * Gives each line of one file the id of its run. An id owes nothing to the file's name, its encoding or the line's
 * place, so it outlasts any edit to other lines.
 *
 * The way in which ids are made must never change: a file that was repeated after an upgrade would start its runs twice.
 */
export class RunIds {
  /** By a value's digest, how often it has come. By a field's id, the line that has it. */
  readonly #seen = new Map<string, number>();

  constructor(private readonly rule: IdRule) {}

  /** `isCopy`: an earlier line has the same value. */
  next(line: number, value: unknown): { id: string; isCopy: boolean } {
    const { workflow, batch, field } = this.rule;
    const inBatch = (id: string) => checkId(batch === undefined ? id : `${batch}:${id}`);
    if (field !== undefined) {
      const id = inBatch(idIn(value, field));
      const earlier = this.#seen.get(id);
      if (earlier !== undefined) throw badLine(`"${field}" is the same as on line ${earlier}, and must differ.`);
      this.#seen.set(id, line);
      return { id, isCopy: false };
    }
    const hash = createHash('sha256').update(canonical([workflow, value]));
    const digest = hash.digest().toString('hex', 0, 16);
    const count = (this.#seen.get(digest) ?? 0) + 1;
    this.#seen.set(digest, count);
    return { id: inBatch(count === 1 ? digest : `${digest}-${count}`), isCopy: count > 1 };
  }
}

function idIn(value: unknown, field: string): string {
  const fields = new Map<string, unknown>(isObject(value) ? Object.entries(value) : []);
  const id = fields.get(field);
  if (id === undefined) throw badLine(`it has no field "${field}" for the id.${didYouMean(field, fields.keys())}`);
  // A space that nobody sees would make another id, and so a second run.
  if (typeof id === 'string' && id !== '' && id === id.trim()) return id.normalize();
  if (typeof id === 'number' && Number.isSafeInteger(id)) return String(id);
  throw badLine(
    `"${field}" is the id, so it must be a whole number, or text that is not empty and has no space around it.`,
  );
}

/** JSON without spaces, with sorted keys, and with accents composed (NFC), since some editors save them apart. */
function canonical(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join(',')}]`;
  if (!isObject(value)) return JSON.stringify(typeof value === 'string' ? value.normalize() : value);
  const fields = Object.entries(value).map(([key, item]) => `${canonical(key)}:${canonical(item)}`);
  return `{${fields.sort().join(',')}}`;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function badLine(problem: string): AmendsError {
  return new AmendsError('InvalidInputError', problem);
}
