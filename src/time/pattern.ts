import { DAY, HOUR, MINUTE } from './duration.js';
import { fallsOn, midnightOf, type Weekday } from './weekdays.js';
import type { WallTime } from './zone.js';

/**
 * The `hh:mm:MM:dd:yy` of Elmagarmid et al. (1990), most significant field first, with `null` for `*`. A time is
 * compared with a pattern on the fields that the pattern gives, and on no others. Wild cards after the last given
 * field are stored as their lowest value, which compares the same, so the minute is always there.
 */
export type Pattern = readonly [
  year: number | null,
  month: number | null,
  day: number | null,
  hour: number | null,
  minute: number,
];

const lowest = [1900, 1, 1, 0, 0];
const highest = [9999, 12, 31, 23, 59];

/** The longest wait for a date to fall on a given weekday: 29 February, across a century that skips a leap year. */
const MAX_WAIT_MS = 41 * 366 * DAY;

/** Reads `hh:mm:MM:dd:yy`. The year may be left off, as it is in the paper's own table. */
export function parsePattern(text: string): Pattern | undefined {
  const match = /^(\d\d?|\*):(\d\d?|\*):(\d\d?|\*):(\d\d?|\*)(?::(\d\d|\d{4}|\*))?$/.exec(text);
  if (match === null) return undefined;
  const [, hour, minute, month, day, year = '*'] = match;
  // Two digits name a year from 1969 to 2068, as in POSIX.
  const century = year.length !== 2 ? '' : Number(year) < 69 ? '20' : '19';
  const given = [century + year, month, day, hour, minute].map((field) => (field === '*' ? null : Number(field)));
  const last = given.findLastIndex((field) => field !== null);
  const pattern = given.map((field, index) => (index > last ? lowest[index] : field));
  return last >= 0 && isPattern(pattern) ? Object.freeze(pattern) : undefined;
}

export function isPattern(value: unknown): value is Pattern {
  if (!Array.isArray(value) || value.length !== lowest.length || value[4] === null) return false;
  const inRange = lowest.every((low, index) => {
    const field: unknown = value[index];
    if (field === null) return true;
    return typeof field === 'number' && Number.isInteger(field) && field >= low && field <= (highest[index] ?? low);
  });
  if (!inRange) return false;
  const [year, month, day] = value as unknown as Pattern;
  return dateExists(year ?? 2000, month ?? 1, day ?? 1); // 2000 has a 29 February, and January has every day.
}

export function dateExists(year: number, month: number, day: number): boolean {
  const date = new Date(Date.UTC(year, month - 1, day));
  return date.getUTCFullYear() === year && date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
}

export function giveSameFields(a: Pattern, b: Pattern): boolean {
  return a.every((field, index) => (field === null) === (b[index] === null));
}

/** True if no time comes before the pattern. */
export function isEarliest(pattern: Pattern): boolean {
  return pattern.every((field, index) => field === null || field === lowest[index]);
}

/** Orders patterns that give the same fields. Within a day it grows as the clock does, in milliseconds. */
export function rank([year, month, day, hour, minute]: Pattern): number {
  return (((year ?? 0) * 13 + (month ?? 0)) * 32 + (day ?? 0)) * DAY + (hour ?? 0) * HOUR + minute * MINUTE;
}

/** The first wall time from `wall` on that lies between two patterns. If `to` comes first, the range wraps around. */
export function nextBetweenPatterns(
  range: { from?: Pattern; to?: Pattern; days?: readonly Weekday[] },
  wall: WallTime,
): WallTime | undefined {
  const fields = range.from ?? range.to;
  if (fields === undefined) return wall;
  const from = range.from ? rank(range.from) : -Infinity;
  const to = range.to ? rank(range.to) : Infinity;
  const isInside = (at: number) => (from < to ? from <= at && at < to : from <= at || at < to);
  const period = fields[3] === null ? HOUR : DAY;

  const [firstYear, lastYear] = [range.from?.[0] ?? null, range.to?.[0] ?? null];
  const start = firstYear === null ? wall : Math.max(wall, Date.UTC(firstYear, 0));
  const end = lastYear === null ? start + MAX_WAIT_MS : Date.UTC(lastYear + 1, 0);

  for (let midnight = midnightOf(start); midnight < end; midnight += DAY) {
    if (!fallsOn(range.days, midnight)) continue;
    const base = rankOfDate(fields, midnight);
    // The hours of one day all compare alike, so the rest of this period and the whole of the next decide the day.
    let at = Math.max(start, midnight);
    for (let tries = 0; tries < 2 && at < midnight + DAY; tries++) {
      const elapsed = (at - midnight) % period;
      if (isInside(base + elapsed)) return at;
      if (base + elapsed < from && from < base + period) return at + (from - base - elapsed);
      at += period - elapsed;
    }
  }
  return undefined;
}

function rankOfDate([year, month, day]: Pattern, midnight: WallTime): number {
  const date = new Date(midnight);
  return rank([
    year === null ? null : date.getUTCFullYear(),
    month === null ? null : date.getUTCMonth() + 1,
    day === null ? null : date.getUTCDate(),
    null,
    0,
  ]);
}
