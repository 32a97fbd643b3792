import pg from 'pg';
import { afterAll, beforeAll, test, vi } from 'vitest';
import { probeLog } from '../../src/rpc/postgres/carrier.js';
import { PostgresLog } from '../../storage/postgres/postgres-log.js';
import { snapshotOf } from '../../storage/postgres/snapshot.js';
import { describeWithPgBouncer, startPgBouncer } from '../support/pgbouncer.js';
import { startPostgres } from '../support/postgres.js';
import { startRelay } from './relay.js';

const REFUSAL = 'behind a pooler in transaction or statement mode';
const SESSION_STATE = `
  select
    array(select name || '=' || setting from pg_settings where source = 'session' and name <> 'application_name') as set,
    array(select name from pg_prepared_statements) as prepared,
    array(select objid from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks`;

describeWithPgBouncer('a log behind a pooler', () => {
  let postgres;
  beforeAll(async () => void (postgres = await startPostgres()));
  afterAll(() => postgres?.close());

  async function place({ onTestFinished }, settings) {
    const size = settings.default_pool_size ?? 3;
    const pooler = await startPgBouncer(postgres, { default_pool_size: size, ...settings });
    onTestFinished(() => pooler.close());
    const direct = await postgres.newDatabase();
    const url = pooler.through(direct);
    const application = new pg.Pool({ connectionString: url }).on('error', () => {});
    onTestFinished(() => application.end());
    return {
      url,
      direct,
      application,
      async open(at = url) {
        const log = await PostgresLog.open({ url: at, name: 'log' }, { onWait() {} });
        onTestFinished(() => log.close());
        return log;
      },
      /** What each server process of the pool has kept. An open transaction holds on to one. */
      async kept() {
        const clients = await Promise.all(Array.from({ length: size }, () => application.connect()));
        for (const client of clients) await client.query('begin');
        const states = await Promise.all(clients.map(async (client) => (await client.query(SESSION_STATE)).rows[0]));
        for (const client of clients) await client.query('commit').finally(() => client.release());
        return states.flatMap((state) => Object.values(state).flat());
      },
    };
  }

  test.concurrent.for([
    { default_pool_size: 1 },
    { default_pool_size: 3 },
    { default_pool_size: 2, server_round_robin: 1 },
    { default_pool_size: 3, server_reset_query_always: 1 },
  ])('in transaction mode is refused, idle or busy, and leaves nothing behind: %j', async (settings, context) => {
    const { open, kept, application } = await place(context, { pool_mode: 'transaction', ...settings });
    const before = await kept();
    await context.expect(open()).rejects.toThrow(REFUSAL);
    let busy = true;
    const load = [1, 2].map(async () => {
      while (busy) await application.query('select pg_sleep(0.002)');
    });
    try {
      for (let tries = 0; tries < 10; tries++) await context.expect(open()).rejects.toThrow(REFUSAL);
    } finally {
      busy = false;
      await Promise.all(load);
    }
    context.expect(await kept()).toEqual(before);
  });

  test.concurrent('in transaction mode is refused, though a long transaction has the pool', async (context) => {
    const { open, kept, application, url } = await place(context, { pool_mode: 'transaction', default_pool_size: 1 });
    const before = await kept();
    const link = await startRelay(url);
    context.onTestFinished(() => link.close());
    let first, slow;
    // The first query of the second connection reaches the pooler behind a slow one of the application's.
    link.onSend = (chunk, connection) => {
      if ((first ??= connection) === connection || slow || !chunk.includes('pg_backend_pid')) return;
      slow = application.query('select pg_sleep(2)');
      const sleeping = async () =>
        (await postgres.query(`select from pg_stat_activity where query like '%p(2)'`)).length;
      void vi.waitUntil(sleeping, 10_000).then(() => connection.server.write(chunk));
      return Buffer.alloc(0);
    };
    await context.expect(open(link.url)).rejects.toThrow(REFUSAL);
    await slow;
    context.expect(await kept()).toEqual(before);
  });

  test.concurrent('in statement mode is refused', async (context) => {
    const { open } = await place(context, { pool_mode: 'statement' });
    await context.expect(open()).rejects.toThrow(REFUSAL);
  });

  test.concurrent('in transaction mode can be backed up, which leaves nothing behind', async (context) => {
    const { open, kept, url, direct } = await place(context, { pool_mode: 'transaction' });
    await (await open(direct)).write([['a', '1']]);
    const before = await kept();
    context.expect(await probeLog({ url, name: 'log' })).toMatchObject({ state: 'idle' });
    const pages = [];
    for await (const page of snapshotOf({ url, name: 'log' })) pages.push(page);
    context.expect(pages).toEqual([[['a', '1']]]);
    context.expect(await kept()).toEqual(before);
  });

  test.concurrent.for([2, 10])('in session mode works, with a pool of %i', async (size, context) => {
    const { open } = await place(context, { pool_mode: 'session', default_pool_size: size });
    const log = await open();
    await log.write([['a', '1']]);
    context.expect(await log.get('a')).toBe('1');
  });
});
