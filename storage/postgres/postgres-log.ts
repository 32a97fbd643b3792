import type { Change, Entry, Log, Range, Snapshot } from '../log.js';
import { byteaArray, textIn } from './bytes.js';
import { winLead, type Candidacy } from './election.js';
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

/** Many ranges at once. A range with nothing in it gives one row of nulls. */
const readIn = (order: 'asc' | 'desc') => ({
  name: `read ${order}`,
  text: `
    select place, key, value
    from amends_logs
    cross join unnest($4::bytea[], $5::bytea[], $6::bigint[]) with ordinality as range (gte, lt, most, place)
    left join lateral (
      select key, value from amends_entries where log = id and key >= gte and key < lt order by key ${order} limit most
    ) as found on true
    where ${FENCE}
    order by place, key ${order}`,
});
const READ = { forward: readIn('asc'), reverse: readIn('desc') };

type Row = { place: string } & ({ key: string; value: string } | { key: null });

interface Reading {
  range: Range;
  resolve(entries: Entry[]): void;
  reject(error: unknown): void;
}

/** A log in PostgreSQL, held by its leader. */
export class PostgresLog implements Log {
  /** Reads that wait for the line. They go together, so a read costs no round trip of its own under load. */
  #readings: Reading[] = [];
  #reading: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  private constructor(
    private readonly address: Address,
    readonly lead: Leader,
  ) {}

  static async open(address: Address, candidacy: Candidacy = {}): Promise<PostgresLog> {
    return new PostgresLog(address, new Leader(await winLead(address, candidacy), candidacy.warn));
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.scan({ gte: key, lt: `${key}\0` }))[0]?.[1];
  }

  scan(range: Range): Promise<Entry[]> {
    return new Promise((resolve, reject) => {
      if (this.#readings.push({ range, resolve, reject }) > 1) return;
      // After the work at hand, which may have more to read.
      void this.#reading.then(() => setImmediate(() => this.#sendReadings()));
    });
  }

  async write(changes: readonly Change[]): Promise<void> {
    this.#sendReadings();
    const [deleted, keys, values]: [string[], string[], string[]] = [[], [], []];
    // A statement cannot change a row twice, so only the last change to each key is sent.
    for (const [key, value] of new Map(changes)) {
      if (value === undefined) deleted.push(key);
      else {
        keys.push(key);
        values.push(value);
      }
    }
    await this.lead.ask('work', WRITE, [deleted, keys, values].map(byteaArray));
    this.lead.tenure.batch++;
  }

  snapshot(): Snapshot {
    return snapshotOf(this.address);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.lead.release());
  }

  #sendReadings(): void {
    const readings = this.#readings.splice(0);
    for (const direction of ['forward', 'reverse'] as const) {
      const some = readings.filter(({ range }) => (range.reverse ? 'reverse' : 'forward') === direction);
      if (some.length === 0) continue;
      this.#reading = this.#read(direction, some).catch((error: unknown) => {
        for (const reading of some) reading.reject(error);
      });
    }
  }

  async #read(direction: keyof typeof READ, readings: readonly Reading[]): Promise<void> {
    const rows = await this.lead.ask<Row>('work', READ[direction], [
      byteaArray(readings.map(({ range }) => range.gte)),
      byteaArray(readings.map(({ range }) => range.lt)),
      readings.map(({ range }) => (Number.isFinite(range.limit) ? range.limit : null)),
    ]);
    const found = readings.map((): Entry[] => []);
    for (const row of rows)
      if (row.key !== null) found[Number(row.place) - 1]?.push([textIn(row.key), textIn(row.value)]);
    for (const [index, reading] of readings.entries()) reading.resolve(found[index] ?? []);
  }
}
