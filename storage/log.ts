/** A key and its new value, or `undefined` to delete it. */
export type Change = readonly [key: string, value: string | undefined];

export type Entry = readonly [key: string, value: string];

export interface Range {
  gte: string;
  lt: string;
  reverse?: boolean;
  limit?: number;
  /** Beside `limit`: the scan stops soon after its keys and values have come to this many bytes, and never before. */
  bytes?: number;
}

/** Every key there can be. */
export const EVERYTHING: Range = { gte: 'a', lt: '{' };

/** Every entry of a log as of one moment, in order, in pages that end with the entry that takes them past `PAGE_BYTES`. */
export type Snapshot = AsyncIterable<readonly Entry[]>;

export const PAGE_BYTES = 1 << 20;
export const PAGE_ENTRIES = 1000;

/** As they are stored, in UTF-8. */
export const bytesIn = ([key, value = '']: Change) => Buffer.byteLength(key) + Buffer.byteLength(value);

/** The first key after `key`. */
export const after = (key: string) => `${key}\0`;

/**
 * The hold on a log that another coordinator can take over. The log itself refuses a deposed leader's reads and writes.
 * Whatever else a leader does on the strength of its memory, it must confirm its lead for.
 */
export interface Lead {
  /** The lead was confirmed a moment ago. */
  readonly isFresh: boolean;
  /** Resolves if the log was still ours at some moment after the call, or was never taken before we let go of it. */
  confirm(): Promise<void>;
  /** Until the function that it returns is called, the event loop may be blocked for this long without losing the lead. */
  allowBlocking(timeoutMs: number): () => void;
  /** Resolves once the log has been taken over or is out of reach, after which every use of it fails. */
  readonly lost: Promise<Error>;
}

/**
 * The port: text values under ordered text keys, owned by one coordinator. Keys start with a lower-case letter. Text
 * is stored as UTF-8, which has no lone surrogates, so whatever comes from a user goes through JSON first.
 */
export interface Log {
  /** Absent where a lock keeps the log ours for as long as the process lives. */
  readonly lead?: Lead;
  get(key: string): Promise<string | undefined>;
  /** The entries of a range, as of one moment. */
  scan(range: Range): Promise<Entry[]>;
  /** All or nothing, and on stable storage by the time it resolves. One write at a time. */
  write(changes: readonly Change[]): Promise<void>;
  /** As of the first page. Writes go on meanwhile. */
  snapshot(): Snapshot;
  /** Gives back the space of what has been deleted in a range, where that does not happen by itself. */
  compact?(range: Range): Promise<void>;
  /** Where the log also says its format outside its head: durably, and before anything of that format is written. */
  raiseFormat?(format: number): Promise<void>;
  close(): Promise<void>;
}

/** The format that this release writes. A new one is due whenever an older release would misread what this one stores. */
export const FORMAT_VERSION = 2;

/** All that a log knows of what it holds: in every format, this entry is JSON with the field `format`. */
export const HEAD_KEY = 'head';

export class LogError extends Error {
  constructor(
    override readonly name: 'LogLockedError' | 'LogDamagedError' | 'LogFormatError' | 'LogAccessError',
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

// By this, `isAmendsError` knows it.
Object.defineProperty(LogError.prototype, Symbol.for('amends.error'), { value: true });

export function damaged(how: string, cause?: unknown): LogError {
  const message = `The log is damaged: ${how}. Keep a copy of it, and restore it from a backup.`;
  return new LogError('LogDamagedError', message, cause === undefined ? undefined : { cause });
}

/** An earlier format passes, since it can be upgraded. */
export function checkFormat(format: number, newest = FORMAT_VERSION): void {
  if (format >= 1 && format <= newest) return;
  throw new LogError(
    'LogFormatError',
    `The log has format ${format}, and this release of amends reads formats up to ${newest}. ` +
      'Upgrade amends. The log has not been changed.',
  );
}

export function checkFormatOfHead(head: string): void {
  checkFormat(Number(Reflect.get(Object(JSON.parse(head)) as object, 'format')));
}
