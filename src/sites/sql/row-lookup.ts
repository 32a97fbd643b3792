import { isForward } from '../../core/facts.js';
import type { SiteCall } from '../../plan/site.js';
import { NeedsOperator } from '../../worker/endings.js';
import type { Connection, GuardTable, SqlSettings } from './driver.js';
import type { Location } from './guard-table.js';

// A step's rows can be in a guard table of another schema: the pool's default may have changed while its run was in
// flight, and the first release used whichever table the session pointed to. Keys are unique, so a row under the key
// is that step's wherever it is, and no row is made before the other tables have been searched.

/** Each table takes locks, of which PostgreSQL has room for some thousands in all. */
const TABLES_PER_QUERY = 50;

/** Runs a query in a transaction of its own. */
type Read = <Result>(table: GuardTable, query: (connection: Connection<unknown>) => Promise<Result>) => Promise<Result>;

/** Which guard table holds the rows of one call's step. */
export class RowLookup {
  readonly home: GuardTable;
  table: GuardTable;
  /** Until it has searched, or met a row of the step's, a missing row proves nothing. */
  isPending: boolean;
  /** A first attempt makes do with the tables that the site has seen, and does not read the catalogue again. */
  readonly #knownSchemas: readonly string[] | undefined;

  /** `forget` is for when a table is not as `location` has it. */
  constructor(
    private readonly settings: SqlSettings,
    { home, others }: Location,
    { handler, attempt }: SiteCall,
    readonly forget: () => void,
  ) {
    this.home = this.table = home;
    const isFirst = isForward(handler) && handler !== 'resolve' && attempt === 1;
    this.#knownSchemas = isFirst ? others : undefined;
    this.isPending = settings.schema === undefined && this.#knownSchemas?.length !== 0;
  }

  /** A first attempt has a row only if it is late or its log was restored, so it would look at home in vain. */
  get searchesFirst(): boolean {
    return this.isPending && this.#knownSchemas !== undefined;
  }

  /** The schema that the session pointed to when the step ran, if that is not the site's. */
  get formerSchema(): string | undefined {
    return this.table === this.home ? undefined : this.table.schema;
  }

  async search(key: string, read: Read): Promise<void> {
    const { home } = this;
    const others = this.#knownSchemas ?? (await this.#otherSchemas(read));
    const schemas = others.length > 0 ? [home.schema, ...others] : [];
    const found: string[] = [];
    for (let from = 0; from < schemas.length && !found.includes(home.schema); from += TABLES_PER_QUERY) {
      const some = schemas.slice(from, from + TABLES_PER_QUERY);
      found.push(...(await read(home, (connection) => connection.schemasWithKey(key, some))));
    }
    const [schema, ...more] = found.includes(home.schema) ? [] : found;
    if (more.length > 0) {
      const message =
        `The key ${key} has rows in the guard tables of several schemas (${found.join(', ')}), so its step may have ` +
        'taken effect more than once. Check by hand, delete the rows that do not hold, and retry.';
      throw new NeedsOperator(message, { retrying: false });
    }
    if (schema !== undefined) this.table = { ...home, schema };
    this.isPending = false;
  }

  async #otherSchemas(read: Read): Promise<string[]> {
    const { home, settings } = this;
    const tables = await read(home, (connection) => connection.tablesNamed(settings.table, 'step_key'));
    return tables.filter(({ schema, isUsable }) => isUsable && schema !== home.schema).map(({ schema }) => schema);
  }
}
