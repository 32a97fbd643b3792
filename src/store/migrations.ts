import type { Change, Entry, Log, Range } from '../../storage/log.js';

/** One walk over a range of keys, in their order. */
export interface Pass {
  readonly range: Pick<Range, 'gte' | 'lt'>;
  /**
   * What is to be written for one entry. It takes effect exactly once, through any crash. `log` shows the work of earlier
   * passes, but perhaps not that of this one. It must add no key further on in its own range, or it would meet that too.
   */
  rewrite(entry: Entry, log: Pick<Log, 'get' | 'scan'>): readonly Change[] | Promise<readonly Change[]>;
}

/** Takes a log from the format before `to` to that one. It spells out its keys and values, since the codecs move on. */
export interface Migration {
  readonly to: number;
  readonly passes: readonly Pass[];
}

/** In order, up to `FORMAT_VERSION`. One that has been released never changes, since a log may be half way through it. */
export const MIGRATIONS: readonly Migration[] = [
  // Format 2 has facts that format 1 lacks. All that format 1 stored means what it meant.
  { to: 2, passes: [] },
];
