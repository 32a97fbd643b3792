import { after, type Change, type Entry, type Log, type Range, type Snapshot } from '../log.js';
import { byteaArray, joinPieces, piecesOf, textIn, VALUE, valueIn, type Piece } from './bytes.js';
import { winLead, type ElectionOptions } from './election.js';
import { FENCE, Leader } from './leader.js';
import { snapshotOf } from './snapshot.js';
import type { Address } from './tables.js';

// One statement, so one round trip and one commit. If its answer is lost it is sent again, and writes the same again:
// its own number lets it through whether or not it has landed, and stops a stray copy once the next batch has.
const WRITE = {
  name: 'write',
  text: `
    with fence as (
      update amends_logs set batch = $3 + 1 where ${FENCE} and batch <= $3 + 1 returning id
    ), deleted as (
      delete from amends_entries where log = (select id from fence) and key = any($4::bytea[])
    ), put as (
      insert into amends_entries select id, key, value from fence, unnest($5::bytea[], $6::bytea[]) as put (key, value)
      on conflict (log, key) do update set value = excluded.value
    )
    select from fence`,
};

const RAISE_FORMAT = `update amends_logs set format = greatest(format, $4::integer) where ${FENCE} returning id`;

/** A statement answers no further range once it has this much. The others are asked for again. */
const READ_BYTES = 4 << 20;
const READ_RANGES = 1000;

/**
 * Many ranges at once. A range with nothing in it gives one row of nulls. The length of a value is known without
 * fetching it, so each range and the whole answer are cut to size on the server.
 */
const readIn = (order: 'asc' | 'desc') => ({
  name: `read ${order}`,
  text: `
    select ordinal, key, ${VALUE} from (
      select ordinal, key, value,
        sum(size) over (order by ordinal, key ${order} rows unbounded preceding) - through as in_earlier_ranges
      from amends_logs
      cross join unnest($4::bytea[], $5::bytea[], $6::bigint[], $7::bigint[])
        with ordinality as range (gte, lt, most, bytes, ordinal)
      left join lateral (
        select * from (
          select *, sum(size) over (order by key ${order} rows unbounded preceding) as through from (
            select key, value, length(key) + length(value) as size from amends_entries
            where log = id and key >= gte and key < lt order by key ${order} limit most
          ) as counted
        ) as sized
        where bytes is null or through - size < bytes
      ) as found on true
      where ${FENCE}
    ) as every_range
    where coalesce(in_earlier_ranges, 0) < ${READ_BYTES}
    order by ordinal, key ${order}`,
});
const READ = { forward: readIn('asc'), reverse: readIn('desc') };
const PIECES = piecesOf(`amends_logs join amends_entries on log = id where ${FENCE} and key = $4`);

type Row = { ordinal: string } & ({ key: string; value: string | null } | { key: null });

interface PendingRead {
  range: Range;
  resolve(entries: Entry[]): void;
  reject(error: unknown): void;
}

/** A log in PostgreSQL, held by its leader. */
export class PostgresLog implements Log {
  /** Reads that wait for the connection. They go together, so a read costs no round trip of its own under load. */
  #pendingReads: PendingRead[] = [];
  /** Reads and writes take turns, so a read of several statements is as of one moment. */
  #turn: Promise<unknown> = Promise.resolve();
  #reading: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  private constructor(
    private readonly address: Address,
    readonly lead: Leader,
  ) {}

  static async open(address: Address, options: ElectionOptions = {}): Promise<PostgresLog> {
    return new PostgresLog(address, new Leader(await winLead(address, options), options.warn));
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.scan({ gte: key, lt: after(key) }))[0]?.[1];
  }

  scan(range: Range): Promise<Entry[]> {
    return new Promise((resolve, reject) => {
      if (this.#pendingReads.push({ range, resolve, reject }) > 1) return;
      // After the work at hand, which may have more to read.
      void this.#reading.then(() => setImmediate(() => this.#sendReads()));
    });
  }

  async write(changes: readonly Change[]): Promise<void> {
    this.#sendReads();
    const [deleted, keys, values]: [string[], string[], string[]] = [[], [], []];
    // A statement cannot change a row twice, so only the last change to each key is sent.
    for (const [key, value] of new Map(changes)) {
      if (value === undefined) deleted.push(key);
      else {
        keys.push(key);
        values.push(value);
      }
    }
    const arrays = [deleted, keys, values].map(byteaArray);
    const bytes = arrays.reduce((sum, { length }) => sum + length, 0);
    await this.#inTurn(async () => {
      await this.lead.whileStoring(bytes, () => this.lead.ask('data', WRITE, arrays));
      this.lead.leadership.batch++;
    });
  }

  snapshot(): Snapshot {
    return snapshotOf(this.address);
  }

  async raiseFormat(format: number): Promise<void> {
    await this.lead.ask('data', RAISE_FORMAT, [format]);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.lead.release());
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#turn.then(work);
    this.#turn = done.catch(() => undefined);
    return done;
  }

  #sendReads(): void {
    const reads = this.#pendingReads.splice(0);
    for (const direction of ['forward', 'reverse'] as const) {
      const some = reads.filter(({ range }) => (range.reverse ? 'reverse' : 'forward') === direction);
      if (some.length === 0) continue;
      this.#reading = this.#inTurn(() => this.#readAll(direction, some)).catch((error: unknown) => {
        for (const read of some) read.reject(error);
      });
    }
  }

  async #readAll(direction: keyof typeof READ, reads: readonly PendingRead[]): Promise<void> {
    for (let from = 0; from < reads.length; from += READ_RANGES) {
      for (let left = reads.slice(from, from + READ_RANGES); left.length > 0;) left = await this.#read(direction, left);
    }
  }

  /** Answers at least the first, and resolves to those that found no room. */
  async #read(direction: keyof typeof READ, reads: readonly PendingRead[]): Promise<PendingRead[]> {
    const rows = await this.lead.ask<Row>('data', READ[direction], [
      byteaArray(reads.map(({ range }) => range.gte)),
      byteaArray(reads.map(({ range }) => range.lt)),
      reads.map(({ range }) => (Number.isFinite(range.limit) ? range.limit : null)),
      reads.map(({ range }) => range.bytes ?? null),
    ]);
    const found: (Entry[] | undefined)[] = [];
    for (const row of rows) {
      const entries = (found[Number(row.ordinal) - 1] ??= []);
      if (row.key === null) continue;
      const { key, value } = row;
      const text = value === null ? joinPieces(await this.lead.ask<Piece>('data', PIECES, [key])) : valueIn(value);
      entries.push([textIn(key), text]);
    }
    for (const [index, entries] of found.entries()) if (entries) reads[index]?.resolve(entries);
    return reads.filter((_read, index) => !found[index]);
  }
}
