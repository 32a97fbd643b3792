import { markingPolicy } from '../marking.js';
import { waitFor } from '../party.js';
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
    judge(other, seen, here, site) {
      if (other.fate === 'commit' || seen.standing === (here === 'standing')) return undefined;
      if (here === 'standing' || other.fate === 'open') return waitFor(other, site);
      return 'abort';
    },
  });
}
