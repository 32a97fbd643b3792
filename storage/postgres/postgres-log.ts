import type { Change, Entry, Log, Range, Snapshot } from '../log.js';
import { byteaArray, textIn } from './bytes.js';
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

/** Many ranges at once. A range with nothing in it gives one row of nulls. */
const readIn = (order: 'asc' | 'desc') => ({
  name: `read ${order}`,
  text: `
    select ordinal, key, value
    from amends_logs
    cross join unnest($4::bytea[], $5::bytea[], $6::bigint[]) with ordinality as range (gte, lt, most, ordinal)
    left join lateral (
      select key, value from amends_entries where log = id and key >= gte and key < lt order by key ${order} limit most
    ) as found on true
    where ${FENCE}
    order by ordinal, key ${order}`,
});
const READ = { forward: readIn('asc'), reverse: readIn('desc') };

type Row = { ordinal: string } & ({ key: string; value: string } | { key: null });

interface PendingRead {
  range: Range;
  resolve(entries: Entry[]): void;
  reject(error: unknown): void;
}

/** A log in PostgreSQL, held by its leader. */
export class PostgresLog implements Log {
  /** Reads that wait for the connection. They go together, so a read costs no round trip of its own under load. */
  #pendingReads: PendingRead[] = [];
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
    return (await this.scan({ gte: key, lt: `${key}\0` }))[0]?.[1];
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
    await this.lead.ask('data', WRITE, [deleted, keys, values].map(byteaArray));
    this.lead.leadership.batch++;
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

  #sendReads(): void {
    const reads = this.#pendingReads.splice(0);
    for (const direction of ['forward', 'reverse'] as const) {
      const some = reads.filter(({ range }) => (range.reverse ? 'reverse' : 'forward') === direction);
      if (some.length === 0) continue;
      this.#reading = this.#read(direction, some).catch((error: unknown) => {
        for (const read of some) read.reject(error);
      });
    }
  }

  async #read(direction: keyof typeof READ, reads: readonly PendingRead[]): Promise<void> {
    const rows = await this.lead.ask<Row>('data', READ[direction], [
      byteaArray(reads.map(({ range }) => range.gte)),
      byteaArray(reads.map(({ range }) => range.lt)),
      reads.map(({ range }) => (Number.isFinite(range.limit) ? range.limit : null)),
    ]);
    const found = reads.map((): Entry[] => []);
    for (const row of rows)
      if (row.key !== null) found[Number(row.ordinal) - 1]?.push([textIn(row.key), textIn(row.value)]);
    for (const [index, read] of reads.entries()) read.resolve(found[index] ?? []);
  }
}
