import { AmendsError, tryReading } from '../errors.js';

const MAX_QUOTE_CHARS = 80;

/** The error for a value that is not what an option takes. It names the option, the value, and what would do. */
export function invalid(what: string, given: unknown, accepted: string): AmendsError {
  return new AmendsError('InvalidOptionError', `Cannot use ${quote(given)} as ${what}. ${accepted}`);
}

/** Never throws, whatever it is given: it runs while another mistake is being reported. */
export function quote(given: unknown): string {
  if (typeof given === 'string') {
    return JSON.stringify(given.length > MAX_QUOTE_CHARS ? `${given.slice(0, MAX_QUOTE_CHARS)}…` : given);
  }
  if (typeof given === 'bigint') return `${given}n`;
  if (typeof given === 'function') return 'a function';
  if (typeof given !== 'object' || given === null) return String(given);
  return tryReading(() => describeObject(given), 'an object');
}

function describeObject(given: object): string {
  if (given instanceof Date) return Number.isNaN(given.getTime()) ? 'an invalid Date' : given.toISOString();
  if (Array.isArray(given)) return given.length === 0 ? 'an empty list' : 'a list';
  return 'an object';
}
