import type { RetryPolicy } from '../plan/code.js';

/** The delay after a failed attempt, counted from 1. `taskId` seeds the jitter. */
export function retryBackoff({ attempts, delay, maxDelay }: RetryPolicy, attempt: number, taskId: string): number {
  if (attempt >= attempts) return maxDelay;
  return Math.round(Math.min(doubled(delay, attempt - 1) * (0.75 + jitter(taskId) / 2), maxDelay));
}

/** The delay for a call that is put off after `deferrals` others in a row. It may stay at the cap, so that has jitter too. */
export function deferralBackoff({ delay, maxDelay }: RetryPolicy, deferrals: number, taskId: string): number {
  return Math.ceil(Math.min(doubled(Math.max(delay, 1), deferrals), maxDelay) * (1 - jitter(taskId) / 4));
}

function doubled(delay: number, times: number): number {
  return delay * 2 ** Math.min(times, 64);
}

/** A number in [0, 1) that differs from task to task, without a source of randomness. */
function jitter(text: string): number {
  let hash = 0;
  for (let index = 0; index < text.length; index++) {
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return (hash >>> 0) / 2 ** 32;
}
