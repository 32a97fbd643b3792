import { IANAZone } from 'luxon';
import { DAY, MINUTE, SECOND } from './duration.js';

/**
 * What a zone's clocks show, counted like an instant: milliseconds since they showed 1970-01-01 00:00. In these terms
 * every day has 24 hours, so calendar rules can ignore daylight saving, and only this file deals with it.
 */
export type WallTime = number;

/** Longer than any clock change has ever been, and shorter than the time between any two. */
const SEARCH_RADIUS_MS = 2 * DAY;

export function isZone(name: unknown): name is string {
  // Newer runtimes also take offsets such as '+05:30'. A stored window must mean the same on all of them.
  return typeof name === 'string' && /^[A-Za-z][\w+\-/]{0,63}$/.test(name) && IANAZone.create(name).isValid;
}

/**
 * The first instant from `from` on at which the zone's clocks satisfy a rule. `nextMatch` gives the first wall time
 * that satisfies it, from a given one on. A wall time that the clocks skip never matches; one they repeat matches twice.
 */
export function firstInstant(
  zone: string | undefined,
  from: number,
  nextMatch: (wall: WallTime) => WallTime | undefined,
): number | undefined {
  if (zone === undefined) return nextMatch(from);
  const clocks = IANAZone.create(zone);
  const offsetAt = (instant: number) => Math.round(clocks.offset(instant) * MINUTE);

  for (let at = from; ;) {
    const offset = offsetAt(at);
    const wall = nextMatch(at + offset);
    const match = wall === undefined ? Infinity : wall - offset;
    if (match === at) return at;

    // A clock change matters only near `at`, where it can bring back a time just passed, and near the match.
    const horizon = Math.min(match, at + SEARCH_RADIUS_MS);
    if (offsetAt(horizon) !== offset) at = clockChange(at, horizon, (instant) => offsetAt(instant) !== offset);
    else if (horizon === match) return match;
    else if (wall === undefined) return undefined;
    else at = Math.max(horizon, match - SEARCH_RADIUS_MS);
  }
}

/** Clocks change on a whole second, so bisecting seconds is exact. */
function clockChange(before: number, after: number, hasChanged: (instant: number) => boolean): number {
  let low = Math.floor(before / SECOND);
  let high = Math.floor(after / SECOND);
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (hasChanged(middle * SECOND)) high = middle;
    else low = middle;
  }
  return high * SECOND;
}

export function wallTimeOf(instant: number, zone: string): WallTime {
  return instant + Math.round(IANAZone.create(zone).offset(instant) * MINUTE);
}

/** When the zone's clocks first reach or pass `wall`. */
export function instantOf(wall: WallTime, zone: string | undefined): number {
  return firstInstant(zone, wall - DAY, (shown) => Math.max(shown, wall)) ?? wall;
}
