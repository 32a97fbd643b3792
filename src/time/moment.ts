import { MINUTE, SECOND } from './duration.js';
import { invalid } from './invalid.js';
import { dateExists, parsePattern, type Pattern } from './pattern.js';
import { instantOf } from './zone.js';

/** A daily `'HH:MM'`, a `Date`, an ISO instant, or `'hh:mm:MM:dd:yy'` with `*` for a field that does not matter. */
export type Moment = string | Date;

export type ParsedMoment =
  { kind: 'daily'; minute: number } | { kind: 'instant'; at: number } | { kind: 'pattern'; pattern: Pattern };

export const MINUTES_PER_DAY = 1440;

const accepted =
  "Give a daily time such as '08:00', a Date, an ISO instant such as '2030-01-15T08:00:00Z', or 'hh:mm:MM:dd:yy' " +
  "with * for some of the fields, such as '*:*:12:24:*'. The date and time must exist, in a year from 1900 to 9999.";

export function isInstant(at: unknown): at is number {
  return typeof at === 'number' && Number.isInteger(at) && at >= Date.UTC(1900, 0) && at < Date.UTC(10_000, 0);
}

export function parseMoment(moment: unknown, zone: string | undefined, what: string): ParsedMoment {
  let parsed: ParsedMoment | undefined;
  if (moment instanceof Date) parsed = { kind: 'instant', at: moment.getTime() };
  if (typeof moment === 'string') parsed = readDaily(moment) ?? readIso(moment, zone) ?? readPattern(moment, zone);
  if (parsed === undefined || (parsed.kind === 'instant' && !isInstant(parsed.at))) {
    throw invalid(what, moment, accepted);
  }
  return parsed;
}

function readDaily(text: string): ParsedMoment | undefined {
  if (/^24:(00|(00|\*)(:\*){2,3})$/.test(text)) return { kind: 'daily', minute: MINUTES_PER_DAY };
  const match = /^([01]?\d|2[0-3]):([0-5]\d)$/.exec(text);
  return match === null ? undefined : { kind: 'daily', minute: Number(match[1]) * 60 + Number(match[2]) };
}

const isoDate = /(\d{4})-(\d\d)-(\d\d)/.source;
const isoTime = /([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,9}))?)?/.source;
const isoOffset = /(Z|[+-])(?:(?<=Z)|(?<!Z)([01]\d|2[0-3])(?::?([0-5]\d))?)/.source;
const iso = new RegExp(`^${isoDate}(?:[T ]${isoTime}(?:${isoOffset})?)?$`);

/** Not `Date.parse`, which reads text without an offset in the machine's zone, and 30 February as a day in March. */
function readIso(text: string, zone: string | undefined): ParsedMoment | undefined {
  const match = iso.exec(text);
  if (match === null) return undefined;
  const field = (index: number) => Number(match[index] ?? 0);
  if (!dateExists(field(1), field(2), field(3))) return undefined;

  const fraction = Number((match[7] ?? '').padEnd(3, '0').slice(0, 3));
  const wall = Date.UTC(field(1), field(2) - 1, field(3), field(4), field(5)) + field(6) * SECOND + fraction;
  if (match[8] === undefined) return { kind: 'instant', at: instantOf(wall, zone) };
  const offset = (field(9) * 60 + field(10)) * MINUTE;
  return { kind: 'instant', at: match[8] === '-' ? wall + offset : wall - offset };
}

/** A pattern that is only a time of day, or that leaves nothing open, takes the simpler form. */
function readPattern(text: string, zone: string | undefined): ParsedMoment | undefined {
  const pattern = parsePattern(text);
  if (pattern === undefined) return undefined;
  const [year, month, day, hour, minute] = pattern;
  if (hour !== null && year === null && month === null && day === null) {
    return { kind: 'daily', minute: hour * 60 + minute };
  }
  if (hour !== null && year !== null && month !== null && day !== null) {
    return { kind: 'instant', at: instantOf(Date.UTC(year, month - 1, day, hour, minute), zone) };
  }
  return { kind: 'pattern', pattern };
}
