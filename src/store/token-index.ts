import type { GroupCommit } from '../../storage/group-commit.js';
import type { Log } from '../../storage/log.js';
import { bytesOf } from '../values/limits.js';
import type { ExpiryQueue } from './expiry-queue.js';
import * as keys from './keys.js';
import { KEPT_OUTCOME, TOKEN, type Head, type KeptOutcome, type StoredToken } from './records.js';
import { Table } from './table.js';

/** What one decision does to the index. */
export interface TokenChange {
  token: string;
  at: number;
  owner: StoredToken;
  /** What was kept for the token, and has now been applied. */
  applied?: KeptOutcome;
}

/** Which run each token of a pending step belongs to, and the outcomes that have come before their tokens. */
export class TokenIndex {
  readonly #owners: Table<string, StoredToken>;
  readonly #kept: Table<string, KeptOutcome>;

  constructor(
    log: Log,
    private readonly commit: GroupCommit,
    private readonly head: Head,
    private readonly expiry: { afterRetention: ExpiryQueue; ofKept: ExpiryQueue },
  ) {
    this.#owners = new Table(log, commit, keys.tokenKey, TOKEN);
    this.#kept = new Table(log, commit, keys.keptKey, KEPT_OUTCOME);
  }

  /** Of all kept outcomes. It may be ahead of the disk. */
  get keptTotal(): { count: number; bytes: number } {
    return this.head.kept ?? { count: 0, bytes: 0 };
  }

  ownerOf(token: string): Promise<StoredToken | undefined> {
    return this.#owners.get(token);
  }

  keptFor(token: string): Promise<KeptOutcome | undefined> {
    return this.#kept.get(token);
  }

  change({ token, at, owner, applied }: TokenChange): void {
    this.put(token, owner, at);
    if (applied) this.#replaceKept(token, applied, undefined);
  }

  /** It is looked at again once a retention has passed since `at`. */
  put(token: string, entry: StoredToken, at: number): void {
    this.#owners.put(token, entry);
    this.expiry.afterRetention.add({ time: at, key: keys.tokenKey(token) });
  }

  /** `earlier` is what is kept for the token so far. With no `next`, that is dropped. */
  keep(token: string, earlier: KeptOutcome | undefined, next: KeptOutcome | undefined): void {
    this.commit.boundary();
    this.#replaceKept(token, earlier, next);
  }

  #replaceKept(token: string, earlier: KeptOutcome | undefined, next: KeptOutcome | undefined): void {
    const key = keys.keptKey(token);
    const count = this.keptTotal.count + Number(next !== undefined) - Number(earlier !== undefined);
    const bytes = this.keptTotal.bytes + bytesOfKept(token, next) - bytesOfKept(token, earlier);
    this.head.kept = count > 0 ? { count, bytes } : undefined;
    if (earlier) this.expiry.ofKept.remove({ time: earlier.at, key });
    if (next) this.expiry.ofKept.add({ time: next.at, key });
    this.commit.add(key, next && KEPT_OUTCOME.encode(next));
  }
}

export function bytesOfKept(token: string, kept: KeptOutcome | undefined): number {
  return kept ? bytesOf(token) + bytesOf(kept.output ?? '') + bytesOf(kept.refused ?? '') : 0;
}
