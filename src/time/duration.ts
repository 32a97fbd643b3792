import { invalid } from './invalid.js';

/** Milliseconds, or text such as `'200ms'`, `'90s'`, `'1h30m'` or `'30 days'`. */
export type Duration = number | string;

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** Keeps a time plus a duration well inside what a `Date` can hold. */
const MAX_DURATION_MS = 36_500 * DAY;

const spellings: [number, string[]][] = [
  [1, ['ms', 'msec', 'msecs', 'millisecond', 'milliseconds']],
  [SECOND, ['s', 'sec', 'secs', 'second', 'seconds']],
  [MINUTE, ['m', 'min', 'mins', 'minute', 'minutes']],
  [HOUR, ['h', 'hr', 'hrs', 'hour', 'hours']],
  [DAY, ['d', 'day', 'days']],
  [7 * DAY, ['w', 'week', 'weeks']],
];
const units = new Map(spellings.flatMap(([ms, names]) => names.map((name) => [name, ms] as const)));

const accepted =
  "Give a number of milliseconds, zero or more, or text with a unit (ms, s, m, h, d, w) such as '90s', '1h30m' or '30 days'.";

/** Whole milliseconds. A fraction rounds up, so that a positive duration never becomes zero. */
export function parseDuration(duration: Duration, what: string): number {
  const ms = typeof duration === 'string' ? sumOfTerms(duration, what) : duration;
  if (!Number.isFinite(ms) || ms < 0) throw invalid(what, duration, accepted);
  if (ms > MAX_DURATION_MS) throw invalid(what, duration, "The longest duration is '36500 days'.");
  // Fifteen digits drop the binary noise in products such as 1.1 * 3600000, which would otherwise round up.
  return Math.ceil(Number(ms.toPrecision(15)));
}

function sumOfTerms(text: string, what: string): number {
  const terms = text.trim();
  const term = /(\d+(?:\.\d+)?|\.\d+)\s*([A-Za-z]+)\s*/y;
  let sum = 0;
  do {
    const [, amount = '', unit = ''] = term.exec(terms) ?? [];
    if (/^(M|mo|months?|y|yrs?|years?)$/.test(unit)) {
      throw invalid(what, text, "Months and years have no fixed length: give days or weeks, such as '30 days'.");
    }
    const ms = units.get(unit);
    if (ms === undefined) throw invalid(what, text, accepted);
    sum += Number(amount) * ms;
  } while (term.lastIndex < terms.length);
  return sum;
}

/** For people: `'200ms'`, `'1.5s'`, `'1h 30m'`. It rounds to the two largest units. */
export function formatDuration(ms: number): string {
  if (Math.round(ms) < 0) return `-${formatDuration(-ms)}`;
  if (Math.round(ms) < SECOND) return `${Math.round(ms)}ms`;
  const tenths = Math.round(ms / 100);
  if (tenths < 600) return `${tenths / 10}s`;
  const seconds = Math.round(ms / SECOND);
  if (seconds < 3600) return twoUnits(seconds, 60, 'm', 's');
  const minutes = Math.round(ms / MINUTE);
  if (minutes < 1440) return twoUnits(minutes, 60, 'h', 'm');
  return twoUnits(Math.round(ms / HOUR), 24, 'd', 'h');
}

function twoUnits(count: number, perLarge: number, large: string, small: string): string {
  const whole = `${Math.floor(count / perLarge)}${large}`;
  return count % perLarge === 0 ? whole : `${whole} ${count % perLarge}${small}`;
}
