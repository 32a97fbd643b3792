import { markingPolicy } from '../marking.js';
import { waitFor } from '../participant.js';
import { checkNoOptions, type Policy } from '../policy.js';

/**
 * A run that sees a step of another run which later aborts sees that run at every one of its sites. This is not
 * serializability, and a run that has seen an effect which is then undone is aborted.
 */
export function marks(): Policy;
export function marks(options?: unknown): Policy {
  checkNoOptions(options, 'marks()');
  return markingPolicy({
    name: 'marks()',
    marksRetries: false,
    checkMark(other, seen, here, site) {
      if (other.commitDecision === 'commit' || seen.standing === (here === 'standing')) return undefined;
      if (here === 'standing' || other.commitDecision === 'open') return waitFor(other, site);
      return 'abort';
    },
  });
}
