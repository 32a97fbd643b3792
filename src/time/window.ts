import { AmendsError } from '../errors.js';
import { invalid, quote } from './invalid.js';
import { isInstant, MINUTES_PER_DAY, type Moment, type ParsedMoment, parseMoment } from './moment.js';
import { giveSameFields, isEarliest, isPattern, type Pattern, rank } from './pattern.js';
import { isWeekday, parseDays, type Weekday } from './weekdays.js';
import type { WindowForm, WindowOptions } from './window-forms.js';
import { isZone } from './zone.js';

export type { Moment, Weekday, WindowForm, WindowOptions };
export { closesForGood, nextOpening } from './opening.js';

declare const opaque: unique symbol;

/** When a step may start. Make one with `between`, `after` or `before`. */
export interface Window {
  readonly [opaque]: true;
}

const theStart = 'the start of a window';
const theEnd = 'the end of a window';

/** Open from `from` up to, but not at, `to`. Times that repeat may wrap around: `between('22:00', '06:00')`. */
export function between(from: Moment, to: Moment, options?: WindowOptions): Window {
  const { zone, days } = parseOptions(options);
  const start = parseStart(from, zone);
  const end = parseMoment(to, zone, theEnd);
  const refuse = (why: string) =>
    new AmendsError('InvalidOptionError', `Cannot make a window between ${quote(from)} and ${quote(to)}. ${why}`);
  const same = "Its start and end must differ. For a whole day, use between('00:00', '24:00').";
  const backwards = 'Its end must come after its start.';

  if (start.kind === 'daily' && end.kind === 'daily') {
    if (start.minute === end.minute) throw refuse(same);
    return finish({ kind: 'daily', from: start.minute, to: end.minute || MINUTES_PER_DAY }, zone, days);
  }
  if (start.kind === 'instant' && end.kind === 'instant') {
    if (start.at >= end.at) throw refuse(backwards);
    return finish({ kind: 'span', from: start.at, to: end.at }, zone, days);
  }
  if (start.kind === 'pattern' && end.kind === 'pattern' && giveSameFields(start.pattern, end.pattern)) {
    if (!inOrder(start.pattern, end.pattern)) throw refuse(start.pattern[0] === null ? same : backwards);
    return finish({ kind: 'pattern', from: start.pattern, to: end.pattern }, zone, days);
  }
  throw refuse('Give two daily times, two instants, or two patterns with * in the same fields.');
}

/** Open from `time` on. With a daily time, that is until midnight, every day. */
export function after(time: Moment, options?: WindowOptions): Window {
  const { zone, days } = parseOptions(options);
  const start = parseStart(time, zone);
  switch (start.kind) {
    case 'daily':
      return finish({ kind: 'daily', from: start.minute, to: MINUTES_PER_DAY }, zone, days);
    case 'instant':
      return finish({ kind: 'span', from: start.at }, zone, days);
    case 'pattern':
      return finish({ kind: 'pattern', from: start.pattern }, zone, days);
  }
}

/** Open up to, but not at, `time`. With a daily time, that is from midnight, every day. */
export function before(time: Moment, options?: WindowOptions): Window {
  const { zone, days } = parseOptions(options);
  const end = parseMoment(time, zone, theEnd);
  const never = 'No time comes before it, so the window would never open. Give a later one.';
  switch (end.kind) {
    case 'daily':
      if (end.minute === 0) throw invalid(theEnd, time, `${never} The end of the day is '24:00'.`);
      return finish({ kind: 'daily', from: 0, to: end.minute }, zone, days);
    case 'instant':
      return finish({ kind: 'span', to: end.at }, zone, days);
    case 'pattern':
      if (isEarliest(end.pattern)) throw invalid(theEnd, time, never);
      return finish({ kind: 'pattern', to: end.pattern }, zone, days);
  }
}

function parseStart(time: Moment, zone: string | undefined): ParsedMoment {
  const start = parseMoment(time, zone, theStart);
  if (start.kind === 'daily' && start.minute === MINUTES_PER_DAY) {
    throw invalid(theStart, time, "Only an end can be '24:00'. The start of the day is '00:00'.");
  }
  return start;
}

function parseOptions(options: unknown = {}): WindowOptions {
  if (!isRecord(options)) {
    throw invalid('the options of a window', options, "Give an object such as { zone: 'Asia/Tokyo', days: ['mon'] }.");
  }
  const { zone, days, ...others } = options;
  // A misspelt "zone" would otherwise quietly mean UTC.
  const [other] = Object.keys(others);
  if (other !== undefined) throw invalid('an option of a window', other, 'The options are "zone" and "days".');
  if (zone !== undefined && !isZone(zone)) {
    throw invalid('the zone of a window', zone, "Give an IANA zone such as 'America/Chicago' or 'UTC'.");
  }
  return { zone: zone?.toUpperCase() === 'UTC' ? undefined : zone, days: parseDays(days) };
}

/** Leaves out whatever makes no difference, so that equal windows are stored alike. */
function finish(window: WindowForm, zone: string | undefined, days: readonly Weekday[] | undefined): Window {
  const zoneMatters = zone !== undefined && (window.kind !== 'span' || days !== undefined);
  return Object.freeze({ ...window, ...(zoneMatters && { zone }), ...(days && { days }) }) as unknown as Window;
}

/** Patterns without a year repeat, so their range may wrap around. */
function inOrder(from: Pattern, to: Pattern): boolean {
  return from[0] === null ? rank(from) !== rank(to) : rank(from) < rank(to);
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

/** Checks a value from a user's callback, the log or Redis. `nextOpening` gives an answer for whatever passes. */
export function isWindow(value: unknown): value is WindowForm {
  if (!isRecord(value)) return false;
  const { kind, from, to, zone, days, ...others } = value;
  if (Object.keys(others).length > 0 || (from === undefined && to === undefined)) return false;
  if (zone !== undefined && !isZone(zone)) return false;
  if (days !== undefined && !(Array.isArray(days) && days.length > 0 && Array.from(days).every(isWeekday))) {
    return false;
  }
  switch (kind) {
    case 'daily':
      return isWhole(from, 0, MINUTES_PER_DAY - 1) && isWhole(to, 1, MINUTES_PER_DAY) && from !== to;
    case 'span':
      if (from === undefined || to === undefined) return isInstant(from === undefined ? to : from);
      return isInstant(from) && isInstant(to) && from < to;
    case 'pattern':
      if (to === undefined) return isPattern(from);
      if (from === undefined) return isPattern(to) && !isEarliest(to);
      return isPattern(from) && isPattern(to) && giveSameFields(from, to) && inOrder(from, to);
    default:
      return false;
  }
}

function isWhole(value: unknown, least: number, most: number): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
}
