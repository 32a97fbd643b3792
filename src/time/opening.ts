import { DAY, MINUTE } from './duration.js';
import { nextBetweenPatterns } from './pattern.js';
import { fallsOn, midnightOf, type Weekday } from './weekdays.js';
import type { DailyWindow, WindowForm } from './window-forms.js';
import { firstInstant, type WallTime } from './zone.js';

/** A window can lie wholly in the hour that its zone skips every year, so the search for an opening needs an end. */
const MAX_SEARCH_MS = 100 * 366 * DAY;

/** `now` if the window is open, else when it next opens, or `undefined` if it never does. */
export function nextOpening(window: WindowForm, now: number): number | undefined {
  switch (window.kind) {
    case 'daily':
      return firstInstant(window.zone, now, (wall) => nextDaily(window, wall));
    case 'span': {
      const start = Math.max(now, window.from ?? now);
      const opening = firstInstant(window.zone, start, (wall) => nextOnDays(window.days, wall));
      return opening !== undefined && opening < (window.to ?? Infinity) ? opening : undefined;
    }
    case 'pattern': {
      const end = Math.max(now, Date.UTC(window.from?.[0] ?? 1970, 0)) + MAX_SEARCH_MS;
      return firstInstant(window.zone, now, (wall) => (wall < end ? nextBetweenPatterns(window, wall) : undefined));
    }
  }
}

/** True if a time comes after which the window never opens. */
export function closesForGood(window: WindowForm): boolean {
  switch (window.kind) {
    case 'daily':
      return false;
    case 'span':
      return window.to !== undefined;
    case 'pattern':
      return window.to !== undefined && window.to[0] !== null;
  }
}

function nextDaily({ from, to, days }: DailyWindow, wall: WallTime): WallTime {
  const closes = to * MINUTE + (to < from ? DAY : 0);
  // Yesterday's opening may still be open, if it spans midnight.
  for (let midnight = midnightOf(wall) - DAY; ; midnight += DAY) {
    if (wall < midnight + closes && fallsOn(days, midnight)) return Math.max(wall, midnight + from * MINUTE);
  }
}

function nextOnDays(days: readonly Weekday[] | undefined, wall: WallTime): WallTime {
  let at = wall;
  while (!fallsOn(days, at)) at = midnightOf(at) + DAY;
  return at;
}
