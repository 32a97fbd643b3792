import { Cron, CronPattern } from 'croner';
import { messageOf } from '../errors.js';
import { invalid } from './invalid.js';
import { firstInstant, instantOf, wallTimeOf, type WallTime } from './zone.js';

/** The first tick after an instant, if there is one. Ticks fall on whole seconds. */
export type NextTick = (after: number) => number | undefined;

const accepted =
  "Give five fields (minute, hour, day of the month, month, day of the week), such as '30 2 * * mon-fri', " +
  'or six with the second first.';

const options = { mode: '5-or-6-parts', utcOffset: 0 } as const;

/**
 * Croner only finds wall times, in a calendar without clock changes. What a change means is decided here: a rule for
 * every hour keeps its pace through it, and any other rule ticks once for each time that it names. Vixie cron differs
 * for a rule such as every second hour, whose ticks it drops or doubles.
 */
export function parseCron(cron: unknown, zone: string | undefined, what: string): NextTick {
  // Croner would take text with a colon for a single date.
  if (typeof cron !== 'string' || cron.includes(':')) throw invalid(what, cron, accepted);
  let everyHour: boolean;
  let rule: Cron;
  try {
    everyHour = new CronPattern(cron, undefined, options).hour.every(Boolean);
    rule = new Cron(cron, { ...options, domAndDow: needsBothDays(cron) });
  } catch (error) {
    const problem = messageOf(error)
      .replace(/^CronPattern: /, '')
      .replace(/\.$/, '');
    throw invalid(what, cron, `${accepted} The parser says: ${problem}.`);
  }
  const wallAfter = (wall: WallTime) => rule.nextRun(new Date(wall))?.getTime();
  if (wallAfter(0) === undefined) throw invalid(what, cron, 'No date matches it, so it would never tick.');

  return remembering(zone === undefined ? wallAfter : inZone(zone, wallAfter, everyHour));
}

/**
 * In Vixie cron a date may match either day field, unless one of them begins with a star: then it must match both.
 * Croner takes only a bare star for that, and not one with a step. It reads "?" as a star.
 */
function needsBothDays(cron: string): boolean {
  const [dayOfMonth = '', , dayOfWeek = ''] = cron.trim().split(/\s+/).slice(-3);
  return /^[*?]/.test(dayOfMonth) || /^[*?]/.test(dayOfWeek);
}

function inZone(zone: string, wallAfter: (wall: WallTime) => WallTime | undefined, everyHour: boolean): NextTick {
  if (everyHour) return (after) => firstInstant(zone, after + 1, (wall) => wallAfter(wall - 1));
  return (after) => {
    for (let wall = wallAfter(wallTimeOf(after, zone)); wall !== undefined; wall = wallAfter(wall)) {
      // A time that the clocks show for the second time has had its tick.
      const tick = instantOf(wall, zone);
      if (tick > after) return tick;
    }
    return undefined;
  };
}

/** A schedule asks again and again from between the same two ticks, and the rules of zones are slow to consult. */
function remembering(next: NextTick): NextTick {
  let known: { after: number; tick: number } | undefined;
  return (after) => {
    if (known && after >= known.after && after < known.tick) return known.tick;
    const tick = next(after);
    if (tick !== undefined) known = { after, tick };
    return tick;
  };
}

/** The last `count` ticks after `after` and up to `upTo`, oldest first. It bisects, so a long span costs little. */
export function lastTicks(next: NextTick, after: number, upTo: number, count: number): number[] {
  const first = count > 0 ? (next(after) ?? Infinity) : Infinity;
  if (first > upTo) return [];
  if ((next(first) ?? Infinity) > upTo) return [first];
  const middle = Math.floor((first + upTo) / 2);
  const later = lastTicks(next, middle, upTo, count);
  return [...lastTicks(next, after, middle, count - later.length), ...later];
}
