import { readdirSync, realpathSync, renameSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { Level } from 'level';
import { CHECKSUM_CHARS, seal, unseal } from './checksum.js';
import { FolderLock, locked } from './folder-lock.js';
import { FILE_TIME_SLACK_MS, FolderWatch } from './folder-watch.js';
import { readFormatFile, writeFormatFile } from './format-file.js';
import { previewEntry } from './level-preview.js';
import {
  checkFormat,
  checkFormatOfHead,
  damaged,
  EVERYTHING,
  FORMAT_VERSION,
  HEAD_KEY,
  LogError,
  PAGE_BYTES,
  PAGE_ENTRIES,
} from './log.js';
import type { Change, Entry, Log, Range, Snapshot } from './log.js';
import { createFolder } from './sync-folder.js';
import { SyncedFile } from './synced-file.js';
import { damagedTables } from './table-check.js';
import { textOf } from './text.js';

/**
 * Each batch adds a numbered marker and deletes the one before. LevelDB skips a damaged stretch of its write-ahead
 * log silently, but a batch that is skipped leaves its predecessor's marker behind.
 */
const marker = (batch: number) => `#${String(batch).padStart(16, '0')}`;

const LOCK_TRIES = 6;
const LOCK_RETRY_MS = 100;
/**
 * Above LevelDB's defaults, so that a large log has fewer files. Each full write buffer holds keys of every kind, and so
 * makes LevelDB rewrite older tables too. With 2 kB values, 32 MiB gave a fifth more runs a second than 8 MiB.
 */
const SIZES = { writeBufferSize: 32 << 20, maxFileSize: 4 << 20 };

/** The types of `level` leave out what only its form for Node can do. */
interface Compactable {
  compactRange(start: string, end: string): Promise<void>;
}

export class LevelLog implements Log {
  #closing: Promise<void> | undefined;

  private constructor(
    private readonly db: Level,
    private readonly lock: FolderLock,
    private readonly watch: FolderWatch,
    private readonly synced: SyncedFile,
    private batch: number,
  ) {}

  /** The lock's socket lies in `sockets`. Apart from the log, it leaves a folder of plain files, which any tool copies. */
  static async open(path: string, sockets = path): Promise<LevelLog> {
    try {
      await createFolder(path);
      const folder = realpathSync(path);
      // The command line holds an idle folder for a moment to read it, and that must not fail an engine's start.
      for (let tries = 1; ; tries++) {
        try {
          return await LevelLog.#openOnce(folder, sockets);
        } catch (error) {
          if (tries === LOCK_TRIES || !isLocked(error)) throw error;
        }
        // Two who have turned each other away must not meet again.
        await setTimeout(LOCK_RETRY_MS * (1 + Math.random() / 2));
      }
    } catch (error) {
      throw explain(error, path, 'opened');
    }
  }

  static async #openOnce(folder: string, sockets: string): Promise<LevelLog> {
    const format = await readFormatFile(folder);
    if (format === undefined) await checkFormatInCopy(folder);
    else checkFormat(format);
    const lock = await FolderLock.acquire(folder, sockets);
    let db: Level | undefined;
    let watch: FolderWatch | undefined;
    try {
      const seen = SyncedFile.read(folder);
      // Reading every table would make opening as slow as the log is large.
      const suspects = await damagedTables(folder, (seen?.time ?? 0) - FILE_TIME_SLACK_MS);
      // In making a new database, LevelDB deletes the tables that it finds.
      const createIfMissing = !seen && !readdirSync(folder).some((name) => /^\d+\.(ldb|log)$/.test(name));
      db = await openWithout(suspects, folder, createIfMissing);
      watch = new FolderWatch(folder);
      await watch.check();
      await lock.clearDeadSockets();
      const batch = await lastBatch(db);
      if (seen && seen.batch > batch) {
        throw new LogError(
          'LogDamagedError',
          `The log in ${folder} is cut short: ${seen.batch} batches were synced, and only ${batch} are left. Restore ` +
            `it from a backup, or delete its ${SyncedFile.NAME} file to go on without them, which may repeat steps.`,
        );
      }
      if (batch === 0) await writeFormatFile(folder, FORMAT_VERSION);
      const synced = new SyncedFile(folder);
      synced.note(batch);
      return new LevelLog(db, lock, watch, synced, batch);
    } catch (error) {
      watch?.close();
      await db?.close();
      await lock.release();
      throw explain(error, folder, 'opened');
    }
  }

  /** On this thread: a miss is answered from memory, in a fraction of the time that a trip to the thread pool takes. */
  get(key: string): Promise<string | undefined> {
    try {
      // Given text, `getSync` can cut a key short at a character of several bytes, and then misses it.
      const isAscii = Buffer.byteLength(key) === key.length;
      const sealed = isAscii
        ? this.db.getSync(key)
        : this.db.getSync<Buffer, string>(Buffer.from(key), { keyEncoding: 'buffer' });
      return Promise.resolve(sealed === undefined ? undefined : unseal(key, sealed));
    } catch (error) {
      return Promise.reject(explain(error, this.db.location, 'read'));
    }
  }

  scan(range: Range): Promise<Entry[]> {
    // Text is twice as quick. But a value of more bytes than a string can have characters comes only as bytes.
    return this.#scan(range, 'utf8').catch(() => this.#scan(range, 'buffer'));
  }

  async #scan({ bytes, ...range }: Range, valueEncoding: 'utf8' | 'buffer'): Promise<Entry[]> {
    const { limit } = range;
    const isPage = bytes !== undefined && limit !== undefined;
    let iterator;
    try {
      // LevelDB counts the checksums too.
      const highWaterMarkBytes = isPage ? bytes + limit * CHECKSUM_CHARS : PAGE_BYTES;
      iterator = this.db.iterator<string, string | Buffer>({ ...range, highWaterMarkBytes, valueEncoding });
      return (await (isPage ? iterator.nextv(limit) : iterator.all())).map(unsealEntry);
    } catch (error) {
      throw explain(error, this.db.location, 'read');
    } finally {
      await iterator?.close();
    }
  }

  async write(changes: readonly Change[]): Promise<void> {
    try {
      const batch = this.db.batch();
      for (const [key, value] of changes) {
        if (value === undefined) batch.del(key);
        else batch.put(key, seal(key, value));
      }
      batch.del(marker(this.batch)).put(marker(this.batch + 1), '');
      await batch.write({ sync: true });
      if (this.watch.hasChanged) await this.watch.check();
      this.synced.note(++this.batch);
    } catch (error) {
      throw explain(error, this.db.location, 'written');
    }
  }

  async *snapshot(): Snapshot {
    let iterator;
    try {
      iterator = this.db.iterator<string, Buffer>({
        ...EVERYTHING,
        highWaterMarkBytes: PAGE_BYTES,
        valueEncoding: 'buffer',
      });
      for (let page; (page = await iterator.nextv(PAGE_ENTRIES)).length > 0;) {
        yield page.map(unsealEntry);
      }
    } catch (error) {
      throw explain(error, this.db.location, 'read');
    } finally {
      await iterator?.close();
    }
  }

  /** Deleted keys lie in old tables, which new writes never overlap, so LevelDB has no cause to rewrite them. */
  async compact({ gte, lt }: Range): Promise<void> {
    try {
      await (this.db as Level & Compactable).compactRange(gte, lt);
    } catch (error) {
      throw explain(error, this.db.location, 'written');
    }
  }

  async raiseFormat(format: number): Promise<void> {
    const folder = this.db.location;
    try {
      if (((await readFormatFile(folder)) ?? 0) < format) await writeFormatFile(folder, format);
    } catch (error) {
      throw explain(error, folder, 'written');
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    try {
      await this.db.close();
      // So that the tables of the last compactions are not taken for changed ones.
      this.synced.note(this.batch);
    } finally {
      this.synced.close();
      this.watch.close();
      await this.lock.release();
    }
  }
}

function unsealEntry([key, sealed]: [string, string | Buffer]): Entry {
  if (typeof sealed === 'string') return [key, unseal(key, sealed)];
  return [key, unseal(key, sealed.length > PAGE_BYTES ? textOf([sealed]) : sealed.toString())];
}

/** For a folder that has lost its FORMAT file. Whatever keeps its head from being read here, the opening reports. */
async function checkFormatInCopy(folder: string): Promise<void> {
  const head = await previewEntry(folder, HEAD_KEY).catch(() => undefined);
  if (head !== undefined) checkFormatOfHead(head);
}

/**
 * A damaged table may be just the unused remains of a power cut. Only LevelDB knows, and it must not read one. So they
 * are put aside while it opens, and it refuses to if it misses any.
 */
async function openWithout(tables: readonly string[], folder: string, createIfMissing: boolean): Promise<Level> {
  for (const path of tables) renameSync(path, `${path}.damaged`);
  try {
    const db = new Level(folder, { createIfMissing, ...SIZES });
    await db.open();
    return db;
  } catch (error) {
    for (const path of tables) renameSync(`${path}.damaged`, path);
    const failure = explain(error, folder, 'opened');
    if (tables.length === 0 || failure.name !== 'LogDamagedError') throw failure;
    throw damaged(`the checksums of ${tables.join(' and ')} do not match`);
  }
}

async function lastBatch(db: Level): Promise<number> {
  const [first, second] = await db.keys({ gte: '#', lt: '$', limit: 2 }).all();
  if (second !== undefined) throw damaged('batches are missing from its middle');
  if (first !== undefined) {
    if (/^#\d{16}$/.test(first)) return Number(first.slice(1));
    throw damaged('its batch marker is unreadable');
  }
  if ((await db.keys({ limit: 1 }).all()).length === 0) return 0;
  throw damaged(`it has no batch marker, or ${db.location} holds the data of another program`);
}

const isLocked = (error: unknown) => error instanceof LogError && error.name === 'LogLockedError';

function explain(error: unknown, folder: string, verb: 'opened' | 'read' | 'written'): LogError {
  if (error instanceof LogError) return error;
  const cause = (error instanceof Error && error.cause) || error;
  const { code, message = String(cause) } = cause as { code?: string; message?: string };
  if (code === 'LEVEL_LOCKED') return locked(folder, 'Another process');
  if (
    code === 'LEVEL_CORRUPTION' ||
    /^(Corruption|Invalid argument|NotFound)|(ldb|MANIFEST-\d+): (No such file|Invalid arg)/.test(message)
  )
    return damaged(message, cause);
  return new LogError('LogAccessError', `The log in ${folder} could not be ${verb}: ${message}`, { cause });
}
