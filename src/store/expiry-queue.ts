import type { GroupCommit } from '../../storage/group-commit.js';
import type { Log } from '../../storage/log.js';
import { tokenIn, type Expiry, type ExpiryKeys } from './keys.js';

/** An entry whose time is up. `token` is there if it is about one. */
export interface Due extends Expiry {
  token: string | undefined;
}

/** Keys that are to be looked at some fixed span after a time, in the order of those times. */
export class ExpiryQueue {
  constructor(
    private readonly log: Log,
    private readonly commit: GroupCommit,
    private readonly keys: ExpiryKeys,
    private readonly onAdd?: () => void,
  ) {}

  add(expiry: Expiry): void {
    this.onAdd?.();
    this.commit.add(this.keys.key(expiry), '');
  }

  remove(expiry: Expiry): void {
    this.commit.add(this.keys.key(expiry), undefined);
  }

  /** Also deletes the entry that it is about. */
  removeWithEntry(expiry: Expiry): void {
    this.remove(expiry);
    this.commit.add(expiry.key, undefined);
  }

  /** The earliest, up to a time. */
  async due(upTo: number, limit: number): Promise<Due[]> {
    const entries = await this.log.scan({ ...this.keys.upTo(upTo), limit });
    return entries.map(([key]) => this.keys.read(key)).map((expiry) => ({ ...expiry, token: tokenIn(expiry.key) }));
  }
}
