import type { ScheduleDefinition } from '../../plan/schedule.js';
import type { StoredPosition } from '../../store/records.js';
import { lastTicks } from '../../time/cron.js';
import { MINUTE } from '../../time/duration.js';

/** A tick that is later than this is missed. So a quick restart misses none. */
export const GRACE_MS = MINUTE;
export const MAX_MISSED_TICKS = 1000;
const MAX_SPANS = 16;

type Span = StoredPosition['spans'][number];

/**
 * Which of a schedule's ticks have been dealt with: those inside its spans, which only ever grow. That is what keeps
 * a tick from starting twice, whatever has become of its run. Missed ticks leave a gap between two spans. One time
 * would not do: a clock that was set years ahead for a moment would silence the schedule for those years.
 */
export class Position {
  readonly #stored: StoredPosition;

  /** A schedule that is new, or whose rule has changed, has missed nothing before `now`. */
  constructor(
    private readonly schedule: ScheduleDefinition,
    earlier: StoredPosition | undefined,
    now: number,
  ) {
    const rule = `${schedule.cron} ${schedule.zone}`;
    const stored = earlier ?? { rule, spans: [] };
    this.#stored = { ...stored, rule };
    const span = this.#spanAt(now);
    if (stored.rule !== rule) span[1] = Math.max(span[1], now);
  }

  get stored(): StoredPosition {
    return this.#stored;
  }

  /** The id of the run that the schedule started last. */
  get lastRun(): string | undefined {
    return this.#stored.lastRun;
  }

  /** The ticks to start now, oldest first. `overflowed`: `missed: 'all'` had more of them than it takes. */
  due(now: number): { ticks: number[]; overflowed: boolean } {
    const { next, missed } = this.schedule;
    const [, last] = this.#spanAt(now);
    const missedUpTo = now - GRACE_MS - 1;
    const timely = lastTicks(next, Math.max(last, missedUpTo), now, Infinity);
    const wanted = { all: MAX_MISSED_TICKS + 1, latest: timely.length === 0 ? 1 : 0, skip: 0 }[missed];
    const late = lastTicks(next, last, missedUpTo, wanted);
    return { ticks: [...late.slice(-MAX_MISSED_TICKS), ...timely], overflowed: late.length > MAX_MISSED_TICKS };
  }

  /** Notes that a tick has been dealt with, and the run that it started, if any. */
  pass(tick: number, run?: string): void {
    const { spans } = this.#stored;
    this.#stored.lastRun = run ?? this.lastRun;
    const span = this.#spanAt(tick);
    if (tick <= span[1]) return;
    if (this.schedule.next(span[1]) === tick) span[1] = tick;
    else spans.splice(spans.indexOf(span) + 1, 0, [tick, tick]);
    const [oldest, second] = spans;
    if (oldest && second && spans.length > MAX_SPANS) spans.splice(0, 2, [oldest[0], second[1]]);
  }

  /** The last span that has begun by `time`. To a clock that is earlier than them all, the schedule is new. */
  #spanAt(time: number): Span {
    const { spans } = this.#stored;
    let span = spans.findLast(([first]) => first <= time);
    if (!span) spans.unshift((span = [time, time]));
    return span;
  }
}
