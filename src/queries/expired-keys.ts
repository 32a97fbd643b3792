import { makeNonce, nonceOfKey, runNumberOf } from '../core/ids.js';
import type { Store } from '../store/store.js';

/**
 * Those of the keys whose runs this log has deleted. A run's number is not enough to tell: every log counts from 1, and
 * a restored one counts again from where its backup ended. The key must also have the epoch that gave out that number.
 */
export async function expiredKeys(store: Store, keys: readonly string[]): Promise<string[]> {
  await store.synced();
  const expired = new Set<string | undefined>();
  for (const nonce of new Set(keys.flatMap((key) => nonceOfKey(key) ?? []))) {
    const number = runNumberOf(nonce);
    if (!(await store.wasDeleted(number))) continue;
    const epoch = await store.epochOf(number);
    if (epoch !== undefined && makeNonce(epoch, number) === nonce) expired.add(nonce);
  }
  return keys.filter((key) => expired.has(nonceOfKey(key)));
}
