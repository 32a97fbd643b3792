import type { LogLevel } from '../../observability/logger.js';
import { printable } from '../../values/printable.js';
import { toJson } from './json.js';
import type { Colour, Paint } from './paint.js';

interface Entry {
  time: Date;
  level: LogLevel;
  fields: object;
  message: string;
}

const colours: Record<LogLevel, Colour> = { debug: 'dim', info: 'cyan', warn: 'yellow', error: 'red' };

export function jsonLine({ time, level, fields, message }: Entry): string {
  const own = { time, level, msg: message };
  // Twice: they come first, and no field can take their place.
  return toJson(Object.assign({ ...own }, Object.fromEntries(given(fields)), own));
}

export function textLine({ time, level, fields, message }: Entry, paint: Paint): string {
  const pairs = given(fields).map(([name, value]) => `${paint('dim', `${word(name)}=`)}${word(brief(value))}`);
  const margin = `${paint('dim', time.toISOString())} ${paint(colours[level], level.toUpperCase().padEnd(5))}`;
  return [margin, printable(message), ...pairs].join(' ');
}

function given(fields: object): [string, unknown][] {
  return Object.entries(fields).filter(([, value]) => value !== undefined);
}

/** An error without its stack, which the JSON form has. */
function brief(value: unknown): unknown {
  const { name, message, cause } = (value ?? {}) as Record<string, unknown>;
  if (typeof name !== 'string' || typeof message !== 'string') return value;
  const because = brief(cause);
  return `${name}: ${message}${typeof because === 'string' ? `; caused by ${because}` : ''}`;
}

/** Quoted unless it is plain, so that no text can pass for another field. */
function word(value: unknown): string {
  return typeof value === 'string' && /^[\w.:/@[\]-]+$/.test(value) ? value : toJson(value);
}
