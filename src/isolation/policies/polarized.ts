import { isSettled, markingPolicy } from '../marking.js';
import { waitFor } from '../participant.js';
import { checkNoOptions, type Policy } from '../policy.js';

/**
 * No run sees another run's step standing at one site, and refused or undone at another. That covers a retriable step
 * between its attempts. This is not serializability.
 */
export function polarized(): Policy;
export function polarized(options?: unknown): Policy {
  checkNoOptions(options, 'polarized()');
  return markingPolicy({
    name: 'polarized()',
    marksRetries: true,
    checkMark(other, seen, here, site) {
      if (!here || !seen[here === 'standing' ? 'undone' : 'standing']) return undefined;
      // A mark that is settled stays, and so it is what was seen before that is out of date.
      return isSettled(other, here) ? 'abort' : waitFor(other, site);
    },
  });
}
