import type { Started } from '../../core/facts.js';
import { beginningOf } from '../../core/state.js';

/** In milliseconds. The wait for a start's `at` is no part of it, and an `at` in the past adds nothing. */
export function durationOf(started: Started, endedAt: number): number {
  return endedAt - Math.max(started.at, Math.min(beginningOf(started), endedAt));
}
