import { invalid } from '../time/invalid.js';
import { isInstant, parseMoment } from '../time/moment.js';
import type { FaultOptions } from './faults.js';
import type { Outcomes } from './outcomes.js';
import type { ListedSignal } from './signals.js';
import type { Stubs } from './stubs.js';

export interface SimulateOptions<Input = unknown> extends FaultOptions {
  /** When the run starts: a `Date`, ISO text (UTC unless it has an offset) or milliseconds. Default the present. */
  now?: Date | string | number;
  /** Handlers to call in place of the real ones. */
  stubs?: Stubs<Input>;
  /**
   * The payload of each signal that comes, by name. In an `each` or a loop, every item or round gets it. Or else a list
   * of signals, each of which is sent once, in that order.
   */
  signals?: Readonly<Record<string, unknown>> | readonly ListedSignal[];
  /** What completes each step that returns `pending()`. One that has no outcome here times out. */
  outcomes?: Outcomes<Input>;
  /** A loop that is not over after this many rounds fails the test. Default 1,000. */
  maxRounds?: number;
}

export function parseNow(now: SimulateOptions['now'] = Date.now()): number {
  const at = typeof now === 'string' ? instantIn(now) : now instanceof Date ? now.getTime() : now;
  if (isInstant(at)) return at;
  throw invalid(
    '"now"',
    now,
    "Give a Date, ISO text such as '2030-01-15T08:00:00Z', or whole milliseconds since 1970.",
  );
}

function instantIn(text: string): number | undefined {
  try {
    const moment = parseMoment(text, undefined, '"now"');
    return moment.kind === 'instant' ? moment.at : undefined;
  } catch {
    // Its message offers the forms of a window, most of which are no instant.
    return undefined;
  }
}
