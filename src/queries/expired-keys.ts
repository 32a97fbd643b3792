import { makeNonce, nodeOfChild, nonceOfKey, runNumberOf } from '../core/ids.js';
import type { Store } from '../store/store.js';

/**
 * Those of the keys whose runs, or rounds, this log has deleted. A run's number is not enough to tell: every log counts from 1, and
 * a restored one counts again from where its backup ended. The key must also have the epoch that gave out that number.
 */
export async function expiredKeys(store: Store, keys: readonly string[]): Promise<string[]> {
  await store.synced();
  const expired = new Set<string>();
  for (const nonce of new Set(keys.flatMap((key) => nonceOfKey(key) ?? []))) {
    const number = runNumberOf(nonce);
    const own = keys.filter((key) => nonceOfKey(key) === nonce);
    const isDeleted = await store.wasDeleted(number);
    const isGone = await Promise.all(
      own.map(async (key) => isDeleted || store.forgotten.hasExpired(number, nodeOfChild(key))),
    );
    if (!isGone.includes(true)) continue;
    const epoch = await store.epochOf(number);
    if (epoch === undefined || makeNonce(epoch, number) !== nonce) continue;
    for (const [index, key] of own.entries()) if (isGone[index]) expired.add(key);
  }
  return keys.filter((key) => expired.has(key));
}
