// The application shares its pool with a site. Whatever it or a handler does to a session, a key means one guard row.
import { describe, expect, test } from 'vitest';
import { isMysql } from '../support/mariadb.js';
import { add, mariadb, newKey, onBothDatabases, postgres } from './databases.js';

const OUTPUT = { note: 'ž🐎', n: 1 };
const never = () => expect.unreachable('the handler must not be called');
const logged = { succeeded: true };
let names = 0;

onBothDatabases((newBank, dialect) => {
  const use = (schema) => (dialect === postgres ? `set search_path = ${schema}` : `use ${schema}`);

  /** A bank with one connection, and two tenants that each have a schema with an account of 100. */
  async function withTenants(options?) {
    const bank = await newBank({ size: 1, table: `guard_${++names}`, ...options });
    const table = `guard_${names}`;
    const tenants = [`one_${names}`, `two_${names}`];
    for (const tenant of tenants) {
      await bank.query(`create schema ${tenant}`);
      await bank.query(`create table ${tenant}.account as select 1 as id, 100 as balance`);
    }
    const column = async (sql) => (await bank.query(sql)).flatMap(Object.values);
    return {
      ...bank,
      table,
      tenants,
      home: dialect === postgres ? 'public' : new URL(bank.url).pathname.slice(1),
      balanceOf: async (tenant) => Number((await column(`select balance from ${tenant}.account`))[0]),
      schemasOf: (name) => column(`select table_schema from information_schema.tables where table_name = '${name}'`),
      /** A guard table in a tenant's schema, as the first release made it when the session pointed there. */
      async oldTable(tenant, rows = {}) {
        await bank.query(dialect.guardTableSql({ table: `${tenant}.${table}` }));
        for (const [key, state] of Object.entries(rows)) {
          await bank.query(`insert into ${tenant}.${table} values ('${key}', '${state}', '[7]')`);
        }
      },
    };
  }

  describe('a schema for each tenant', () => {
    test('that the application sets moves neither the guard table nor the tickets', async () => {
      const { pool, call, table, tenants, home, balanceOf, schemasOf } = await withTenants({ tickets: true });
      const key = newKey();
      await pool.query(use(tenants[0]));
      await call('run', key, ({ tx }) => add(tx, -30).then(() => OUTPUT));
      await pool.query(use(tenants[1]));
      expect(await call('run', key, never)).toEqual(OUTPUT);
      expect([await balanceOf(tenants[0]), await balanceOf(tenants[1])]).toEqual([70, 100]);
      expect([await schemasOf(table), await schemasOf(`${table}_ticket`)]).toEqual([[home], [home]]);
    });

    test.for(['run', 'prepare'])('that a handler sets in %s does not move it', async (handler) => {
      const { call, table, tenants, home, balanceOf, schemasOf } = await withTenants();
      const key = newKey();
      await call(handler, key, ({ tx }) => tx.query(use(tenants[0])).then(() => add(tx, -30).then(() => OUTPUT)));
      if (handler === 'prepare') await call('commit', key, never, logged);
      expect(await call(handler, key, never)).toEqual(OUTPUT);
      expect([await balanceOf(tenants[0]), await schemasOf(table)]).toEqual([70, [home]]);
    });

    test('that the pool sets for each new connection holds the table, whatever its name', async () => {
      const { call, query, newPool, table, schemasOf } = await withTenants();
      const [schema, quoted] = dialect === postgres ? ['A.b"c', '"A.b""c"'] : ['A b`c', '`A b``c`'];
      await query(`create schema ${quoted}`);
      const pool = newPool(undefined, {
        ...(dialect === postgres && { onConnect: (client) => client.query(use(quoted)) }),
      });
      if (dialect === mariadb) pool.pool.on('connection', (connection) => connection.query(use(quoted)));
      await call('run', newKey(), () => 1, { at: dialect.makeSite('bank', pool, { table }) });
      expect(await schemasOf(table)).toEqual([schema]);
    });
  });

  describe('a guard table in another schema', () => {
    test('answers for its steps, which are undone in that schema', async () => {
      const { pool, call, query, table, tenants, home, balanceOf, oldTable } = await withTenants();
      const [done, blocked] = [newKey(), newKey()];
      await oldTable(tenants[0], { [done]: 'done' });
      await oldTable(tenants[1], { [blocked]: 'blocked' });
      expect([await call('run', done, never), await call('resolve', done)]).toEqual([7, 7]);
      await expect(call('run', blocked, never)).rejects.toThrow('came after its step had been undone');
      await call('compensate', done, ({ tx, output }) => add(tx, output).then(() => {}), logged);
      await call('compensate', done, never, logged);
      expect([await balanceOf(tenants[0]), await query(`select * from ${home}.${table}`)]).toEqual([107, []]);
      await add(pool, 1);
      expect(await balanceOf(tenants[0])).toBe(107);
    });

    test('is found though it was made after the site had begun, and among many', async () => {
      const { call, query, pool, table, tenants, oldTable } = await withTenants();
      await call('run', newKey());
      const key = newKey();
      for (let n = 0; n < 51; n++) {
        await query(`create schema many_${n}`);
        await oldTable(`many_${n}`);
      }
      await oldTable(tenants[1], { [key]: 'done' });
      expect(await call('run', key, never, { attempt: 2 })).toBe(7);
      // A log that has been restored makes a first attempt again.
      expect(await call('run', key, never, { at: dialect.makeSite('bank', pool, { table }) })).toBe(7);
    });

    test.for(['commit', 'abort'])('has its prepared step taken over, and then its %s', async (handler) => {
      const { call, pool, table, tenants, balances, prepared } = await withTenants();
      const [key, old] = [newKey(), dialect.makeSite('bank', pool, { table: `${tenants[0]}.${table}` })];
      await call('prepare', key, ({ tx }) => add(tx, -10).then(() => OUTPUT), { at: old });
      expect(await call('prepare', key, never, { attempt: 2 })).toEqual(OUTPUT);
      await call(handler, key, never, logged);
      expect([await balances(), await prepared()]).toEqual([[handler === 'commit' ? 90 : 100, 100], []]);
    });

    test('that disagrees with a third is for an operator', async () => {
      const { call, tenants, oldTable } = await withTenants();
      const key = newKey();
      await oldTable(tenants[0], { [key]: 'done' });
      await oldTable(tenants[1], { [key]: 'blocked' });
      const failure = { name: 'NeedsOperator', message: expect.stringContaining(tenants.join(', ')) };
      await expect(call('compensate', key, never)).rejects.toMatchObject(failure);
    });

    test('is left alone by a site whose table has a schema', async () => {
      const { call, pool, table, tenants, home, oldTable } = await withTenants();
      const key = newKey();
      await oldTable(tenants[0], { [key]: 'done' });
      const at = dialect.makeSite('bank', pool, { table: `${home}.${table}` });
      await expect(call('compensate', key, never, { at, ...logged })).rejects.toThrow('has no record');
    });

    test('serves a pool whose new connections have no schema, where none is made', async () => {
      const { call, url, newPool, table, tenants, oldTable, schemasOf } = await withTenants();
      const pool =
        dialect === postgres ? newPool(url, { options: '-c search_path=' }) : newPool(url.replace(/\w+$/, ''));
      const at = dialect.makeSite('bank', pool, { table });
      await pool.query(use(tenants[1]));
      await expect(call('run', newKey(), never, { at })).rejects.toThrow('has no default schema');
      await oldTable(tenants[0]);
      await call('run', newKey(), () => 1, { at });
      expect(await schemasOf(table)).toEqual([tenants[0]]);
      expect(await at.prune({ expiredKeys: (keys) => keys })).toBe(1);
    });
  });

  /** Takes steps of each kind through their lives. */
  async function goesThrough({ call, site, balances, prepared }) {
    const [undone, kept, dropped] = [newKey(), newKey(), newKey()];
    const debit = ({ tx }) => add(tx, -10).then(() => OUTPUT);
    await call('run', undone, debit);
    expect(await call('run', undone, never, { attempt: 2 })).toEqual(OUTPUT);
    await call('compensate', undone, ({ tx, output }) => add(tx, 10 * output.n).then(() => {}), logged);
    await call('compensate', undone, never, logged);
    for (const [key, handler] of [
      [kept, 'commit'],
      [dropped, 'abort'],
    ]) {
      await call('prepare', key, debit);
      expect(await call('prepare', key, never, { attempt: 2 })).toEqual(OUTPUT);
      await call(handler, key, never, logged);
    }
    expect([await balances(), await prepared()]).toEqual([[90, 100], []]);
    expect(await site.prune({ expiredKeys: (keys) => keys })).toBe(5);
  }

  const POOLS = {
    PostgreSQL: {
      'type parsers': { types: { getTypeParser: () => (text) => ({ text }) } },
      'binary results': { binary: true },
    },
    MariaDB: {
      'a typeCast': { typeCast: (field) => ({ text: field.string() }) },
      'no typeCast, and no eval': { typeCast: false, disableEval: true },
      'other forms of rows': { nestTables: '_', rowsAsArray: true, flags: ['-FOUND_ROWS'], charset: 'binary' },
      'a queryFormat': { queryFormat: (sql) => sql.replace(/:\w+/g, 'NULL'), namedPlaceholders: true },
      'a reset on release': { resetOnRelease: true },
    },
  };
  test.for(Object.entries(POOLS[dialect.name]))('rows are read as written by a pool with %s', async ([, pool]) => {
    await goesThrough(await newBank({ size: 1, pool, table: `guard_${++names}` }));
  });

  const SETTINGS = {
    PostgreSQL: [
      "set client_encoding = 'LATIN1'; set standard_conforming_strings = off",
      'create temporary table amends_guard (step_key text)',
    ],
    MariaDB: [
      'set character_set_results = utf16, character_set_connection = utf16',
      'set autocommit = 0, completion_type = 1, sql_select_limit = 0, sql_safe_updates = 1',
      `set sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES${isMysql ? '' : ',EMPTY_STRING_IS_NULL,STRICT_ALL_TABLES'}'`,
    ],
  };
  test.for(SETTINGS[dialect.name])('rows are read as written after "%s"', async (sql) => {
    const bank = await newBank({ size: 1, ...(dialect === mariadb && { table: `guard_${++names}` }) });
    await bank.pool.query(sql);
    await goesThrough(bank);
  });

  test('a step does not commit what the application left open on a connection', async () => {
    const { pool, call, balances } = await newBank({ size: 1 });
    await pool.query('begin');
    await add(pool, 5, 2);
    await call('run', newKey(), ({ tx }) => add(tx, -10).then(() => {}));
    expect(await balances()).toEqual([90, 100]);
  });

  test('a guard table that has been dropped is made again', async () => {
    const { call, query } = await newBank();
    await call('run', newKey());
    await query('drop table amends_guard');
    await call('run', newKey());
    expect(await query('select * from amends_guard')).toHaveLength(1);
  });

  if (dialect !== postgres) return;
  describe('roles', () => {
    /** The pool's user has a role, `tenant`, that can use the accounts and not the guard table. */
    async function withRoles(userOptions = '') {
      const bank = await newBank({ size: 1 });
      const [user, tenant] = [`user_${++names}`, `tenant_${names}`];
      await bank.query(`create role ${tenant}; create user ${user} ${userOptions} in role ${tenant};
        grant all on account to ${tenant}`);
      const pool = bank.newPool(bank.url.replace('//test@', `//${user}@`));
      const site = postgres.makeSite('bank', pool);
      const call = (handler, key, work, more?) => bank.call(handler, key, work, { at: site, ...more });
      return { ...bank, user, tenant, pool, site, call };
    }
    const roleOn = async (client) => (await client.query('select current_user as role')).rows[0].role;

    test("that the application sets is the handler's, and not that of the guard row", async () => {
      const bank = await withRoles();
      await bank.query(`grant create on schema public to ${bank.user}`);
      await bank.pool.query(`set role ${bank.tenant}`);
      await goesThrough(bank);
      expect(await bank.call('run', newKey(), ({ tx }) => roleOn(tx))).toBe(bank.tenant);
      expect(await roleOn(bank.pool)).toBe(bank.tenant);
    });

    test('that a handler sets lasts for its deferred triggers, and no longer', async () => {
      const { call, query, pool, user, tenant } = await withRoles();
      await query(`grant create on schema public to ${user};
        create table seen (role text); grant all on seen to ${tenant};
        create function note() returns trigger language plpgsql as
          'begin insert into seen values (current_user); return null; end';
        create constraint trigger note after update on account initially deferred for each row execute function note()`);
      const key = newKey();
      await call('prepare', key, ({ tx }) => tx.query(`set local role ${tenant}`).then(() => add(tx, 1).then(() => 1)));
      await call('commit', key, never, logged);
      expect([await query('select role from seen'), await roleOn(pool)]).toEqual([[{ role: tenant }], user]);
    });

    test('that the application sets is used where only it has rights to the guard table', async () => {
      const bank = await withRoles('noinherit');
      await bank.query(`${postgres.guardTableSql()} grant all on amends_guard to ${bank.tenant}`);
      await bank.pool.query(`set role ${bank.tenant}`);
      await goesThrough(bank);
    });
  });
});
