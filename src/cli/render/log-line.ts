import { tryReading } from '../../errors.js';
import { UNREADABLE, type LogLevel } from '../../observability/logger.js';
import { gatheredErrors, isErrorInfo } from '../../values/error-info.js';
import { printable } from '../../values/printable.js';
import { toJson } from './json.js';
import type { Colour, Paint } from './paint.js';

interface Entry {
  time: Date;
  level: LogLevel;
  fields: object;
  message: string;
}

/** A field that is larger counts as one that cannot be read. */
const MAX_FIELD_BYTES = 16 * 1024 * 1024;

const colours: Record<LogLevel, Colour> = { debug: 'dim', info: 'cyan', warn: 'yellow', error: 'red' };

export function jsonLine({ time, level, fields, message }: Entry): string {
  const own = { time, level, msg: message };
  // Twice: they come first, and no field can take their place.
  const lineOf = (pairs: [string, unknown][], maxBytes?: number) =>
    toJson(Object.assign({ ...own }, Object.fromEntries(pairs), own), maxBytes);
  const pairs = given(fields);
  // A field that cannot be read must not take the line with it.
  return (
    tryReading(() => lineOf(pairs, MAX_FIELD_BYTES), undefined) ??
    lineOf(
      pairs.map(([name, value]) => [
        name,
        tryReading(() => JSON.parse(toJson(value, MAX_FIELD_BYTES)) as unknown, UNREADABLE),
      ]),
    )
  );
}

export function textLine({ time, level, fields, message }: Entry, paint: Paint): string {
  const pairs = given(fields).map(
    ([name, value]) => `${paint('dim', `${word(name)}=`)}${tryReading(() => word(brief(value)), UNREADABLE)}`,
  );
  const margin = `${paint('dim', time.toISOString())} ${paint(colours[level], level.toUpperCase().padEnd(5))}`;
  return [margin, printable(message), ...pairs].join(' ');
}

function given(fields: object): [string, unknown][] {
  return Object.entries(fields).filter(([, value]) => value !== undefined);
}

/** An error without its stack, which the JSON form has. */
function brief(value: unknown): unknown {
  if (!isErrorInfo(value)) return value;
  const members = gatheredErrors(value).map(brief).join('; ');
  const because = brief(value.cause);
  return `${value.name}: ${value.message}${members && ` (${members})`}${typeof because === 'string' ? `; caused by ${because}` : ''}`;
}

/** Quoted unless it is plain, so that no text can pass for another field. */
function word(value: unknown): string {
  return typeof value === 'string' && /^[\w.:/@[\]-]+$/.test(value) ? value : toJson(value, MAX_FIELD_BYTES);
}
