import { setImmediate } from 'node:timers/promises';
import { Refusal, RetryLater, sequence } from 'amends';
import { createConnection } from 'mysql2/promise';
import { expect, onTestFinished, test } from 'vitest';
import { open } from '../support/engines.js';
import { isMysql } from '../support/mariadb.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { add, mariadb, newBank as newBankOn, newKey, onBothDatabases, postgres } from './databases.js';
import { attemptsOf, define, gate, refusing, start } from './runs.js';

const debit = ({ tx }) => add(tx, -10).then(() => new Date(7));
const never = () => expect.unreachable('the handler must not be called');
const PREPARE = /prepare transaction|xa prepare/;
const logged = { succeeded: true };

onBothDatabases((newBank, dialect) => {
  test('a prepared step needs only prepare, and is committed or rolled back with its run', async () => {
    const { site, balances, prepared } = await newBank();
    const look = (step) => step.read('look', { run: async () => [await balances(), (await prepared()).length] });
    const kept = await start((step) => sequence(step.prepared('a', { site, prepare: debit }), look(step)));
    expect(await kept.result()).toMatchObject({ status: 'committed', output: [[100, 100], 1] });
    const dropped = await start((step) => sequence(step.prepared('a', { site, prepare: debit }), refusing(step)));
    expect((await dropped.result()).status).toBe('aborted');
    expect([await balances(), await prepared()]).toEqual([[90, 100], []]);
  });

  test('a repeated prepare returns the stored output, and another process commits after a restart', async () => {
    const { call, server, newPool, balances, prepared } = await newBank({ size: 1 });
    const key = newKey();
    await call('prepare', key, debit);
    expect(await call('prepare', key, never)).toEqual(new Date(7));
    await server.restart();
    const at = dialect.makeSite('bank', newPool());
    expect(await call('prepare', key, never, { at })).toEqual(new Date(7));
    for (let times = 0; times < 2; times++) await call('commit', key, never, { at, ...logged });
    expect(await call('prepare', key, never, { at })).toEqual(new Date(7));
    await expect(call('abort', key, never, { at })).rejects.toThrow('somebody has committed');
    expect([await balances(), await prepared()]).toEqual([[90, 100], []]);
  });

  test('a prepare that writes nothing is committed too', async () => {
    const { call, prepared } = await newBank();
    const key = newKey();
    await call('prepare', key, () => undefined);
    await call('commit', key, never, logged);
    expect(await prepared()).toEqual([]);
  });

  test.for(['before', 'after'])('a connection that drops %s the PREPARE leaves one effect', async (when) => {
    const { site, proxy, balances, prepared } = await newBank();
    proxy.cutAt(PREPARE, when);
    const run = await start((step) => step.prepared('a', { site, retry: { delay: 1 }, prepare: debit }));
    expect((await run.result()).status).toBe('committed');
    expect(await attemptsOf(run)).toEqual(['prepare unknown', 'prepare succeeded', 'commit succeeded']);
    expect([await balances(), await prepared()]).toEqual([[90, 100], []]);
  });

  test('a connection that drops between the PREPARE and its receipt is unknown, and gets an abort', async () => {
    const { site, proxy, balances, prepared } = await newBank();
    const prepare = (context) => debit(context).finally(() => proxy.cutAt(/begin;|start transaction/, 'before'));
    const run = await start((step) => step.prepared('a', { site, retry: { attempts: 1, maxDelay: 20 }, prepare }));
    expect((await run.result()).status).toBe('aborted');
    expect(await attemptsOf(run)).toEqual(['prepare unknown', 'abort succeeded']);
    expect([await balances(), await prepared()]).toEqual([[100, 100], []]);
  });

  test('an abort outlasts a prepare that is in flight, and refuses one that is late', async () => {
    const { call, balances, prepared } = await newBank();
    const [key, working] = [newKey(), gate()];
    const preparing = call('prepare', key, (context) => debit(context).finally(working.wait)).catch(() => undefined);
    await working.reached;
    await expect(call('abort', key, never, { signal: AbortSignal.timeout(100) })).rejects.toThrow();
    const aborting = call('abort', key);
    working.open();
    await Promise.all([preparing, aborting]);
    await expect(call('prepare', key, never)).rejects.toBeInstanceOf(Refusal);
    expect([await balances(), await prepared()]).toEqual([[100, 100], []]);
  });

  test('an abort also rolls back a prepare that slips in after its first rollback', async () => {
    const { call, proxy, balances, prepared } = await newBank();
    const [key, rolledBack] = [newKey(), gate()];
    const prepare = (output) => call('prepare', key, (context) => debit(context).then(() => output));
    expect(await prepare(1)).toBe(1);
    proxy.delayAnswerTo(/rollback prepared|xa rollback/, rolledBack.wait);
    const aborting = call('abort', key);
    await rolledBack.reached;
    await expect.poll(prepared).toEqual([]);
    expect(await prepare(2)).toBe(2);
    rolledBack.open();
    await aborting;
    await expect(prepare(3)).rejects.toBeInstanceOf(Refusal);
    expect([await balances(), await prepared()]).toEqual([[100, 100], []]);
  });

  if (dialect === mariadb) {
    /**
     * Locks the gap of a step's receipts until its prepared transaction has let go of the account. On MySQL, that
     * transaction can hold such a lock itself, if it waited for a row which was then rolled back.
     */
    async function lockGap(url, key) {
      const holder = await createConnection(url);
      onTestFinished(() => holder.destroy());
      await holder.query('begin');
      await holder.query(`select * from amends_guard where step_key > '${key}' for update`);
      add(holder, 0)
        .then(() => holder.query('rollback'))
        .catch(() => undefined);
    }

    test('a prepare that cannot take its receipt rolls back and starts over', async () => {
      const { url, call, balances, prepared } = await newBank();
      const key = newKey();
      let calls = 0;
      async function work({ tx }) {
        await add(tx, -10);
        if (++calls === 1) await lockGap(url, key);
        return calls;
      }
      expect(await call('prepare', key, work)).toBe(2);
      await call('commit', key, never, logged);
      expect([await balances(), await prepared()]).toEqual([[90, 100], []]);
    });

    test('a prepare that has rolled back and is then put off costs no attempt', async () => {
      const { url, call, prepared } = await newBank();
      const key = newKey();
      let calls = 0;
      const work = ({ tx }) =>
        ++calls === 1 ? add(tx, -10).then(() => lockGap(url, key)) : Promise.reject(new RetryLater());
      await expect(call('prepare', key, work)).rejects.toBeInstanceOf(RetryLater);
      expect(await prepared()).toEqual([]);
    });

    test('an abort that cannot take the receipt rolls back without it', async () => {
      const { url, call, proxy, balances, prepared } = await newBank();
      const key = newKey();
      proxy.cutAt(PREPARE, 'after');
      await expect(call('prepare', key, debit)).rejects.toThrow();
      expect(await prepared()).toHaveLength(1);
      await lockGap(url, key);
      await call('abort', key);
      expect([await balances(), await prepared()]).toEqual([[100, 100], []]);
    });
  }

  test.for(['read committed', 'serializable'])('racing prepares and aborts agree under %s', async (isolation) => {
    const { call, query, prepared } = await newBank({ isolation, size: 30 });
    await query('create table effect (round int, maker int)');
    // A site may answer RetryLater at once, so a loop that did not yield, or outlived the test, would never end.
    let isOver = false;
    onTestFinished(() => void (isOver = true));
    const patiently = (work) =>
      work().catch((error) =>
        error instanceof RetryLater && !isOver ? setImmediate(work).then(patiently) : Promise.reject(error),
      );
    const rounds = Array.from({ length: 12 }, async (_, round) => {
      const key = newKey();
      const prepare = (maker) =>
        patiently(() =>
          call('prepare', key, ({ tx }) =>
            tx.query(`insert into effect values (${round}, ${maker})`).then(() => maker),
          ),
        );
      const makers = Promise.allSettled([1, 2, 3].map(prepare));
      if (round % 2) await Promise.all([1, 2].map(() => patiently(() => call('abort', key))));
      const endings = await makers;
      const outputs = new Set(endings.flatMap(({ value }) => value ?? []));
      for (const { reason } of endings) if (reason) expect([round % 2, reason.name]).toEqual([1, 'Refusal']);
      // An abort may roll back one transaction and then another, as in the test above. Nothing else may.
      if (round % 2) return [];
      expect(outputs.size).toBe(1);
      await Promise.all([1, 2].map(() => patiently(() => call('commit', key, never, logged))));
      return [{ round, maker: [...outputs][0] }];
    });
    const expected = (await Promise.all(rounds)).flat();
    expect([await query('select * from effect order by round'), await prepared()]).toEqual([expected, []]);
  });

  test.for(['commit', 'abort'])(
    'a retry and then %s get through when the whole pool waits for its locks',
    async (handler) => {
      const { call, hasBlocked, balances } = await newBank({ size: 2 });
      const key = newKey();
      await call('prepare', key, debit);
      const waiters = [1, 2].map(() => call('run', newKey(), debit));
      await hasBlocked(2);
      expect(await call('prepare', key, never, { attempt: 2 })).toEqual(new Date(7));
      await Promise.all([call(handler, key, never, logged), ...waiters]);
      expect(await balances()).toEqual([handler === 'commit' ? 70 : 80, 100]);
    },
  );

  test('more runs than the worker has places can want one row', async () => {
    const { site, balances } = await newBank({ size: 3 });
    const flow = define((step) =>
      sequence(step.prepared('a', { site, prepare: debit }), step.read('b', { run: () => 1 })),
    );
    const { engine } = await open([flow], { concurrency: 20 });
    const runs = await Promise.all(Array.from({ length: 40 }, () => engine.start(flow, null)));
    await Promise.all(runs.map((run) => run.result()));
    expect(await balances()).toEqual([-300, 100]);
  });

  test('neither a commit nor an abort of a logged success counts where it was never prepared', async () => {
    const { call } = await newBank();
    for (const handler of ['commit', 'abort']) {
      await expect(call(handler, newKey(), never, logged)).rejects.toThrow('has no record');
    }
    const key = newKey();
    await call('prepare', key, debit);
    for (let times = 0; times < 2; times++) await call('abort', key, never, logged);
  });

  if (dialect !== mariadb) return;
  test('a pool with callbacks and with autocommit off gets its connection back as it was', async () => {
    const { call, pool, balances } = await newBank({ size: 1 });
    const [key, at] = [newKey(), dialect.makeSite('bank', pool.pool)];
    await pool.query('set autocommit = 0');
    await call('prepare', key, debit, { at });
    await call('commit', key, never, { at, ...logged });
    const [rows] = await pool.query('select @@autocommit a, @@pseudo_slave_mode b, @@innodb_lock_wait_timeout c');
    const [{ serverStatus }] = await pool.query('do 0');
    const inTransaction = serverStatus & 1;
    expect([rows, inTransaction, await balances()]).toEqual([[{ a: 0, b: 0, c: 50 }], 0, [90, 100]]);
  });

  test('an abort is not done while the transaction is attached to a live connection', async () => {
    const { call, url, prepared, balances } = await newBank();
    await call('run', newKey());
    const [key, maker] = [newKey(), await createConnection(url)];
    onTestFinished(() => maker.destroy());
    if (isMysql) await maker.query('set xa_detach_on_prepare = off');
    const xid = `'${key}', 'amends:1'`;
    const insert = `insert into amends_guard values ('${key}', 'done', '-1')`;
    for (const sql of [`xa start ${xid}`, insert, `xa end ${xid}`, `xa prepare ${xid}`]) await maker.query(sql);
    await expect(call('abort', key, never, { signal: AbortSignal.timeout(500) })).rejects.toThrow('timeout');
    expect(await prepared()).toHaveLength(1);
    maker.destroy();
    await call('abort', key);
    expect([await balances(), await prepared()]).toEqual([[100, 100], []]);
  });
});

describeWithPostgres('PostgreSQL with its default settings', () => {
  test('names the setting that prepared steps need', async () => {
    const server = await startPostgres();
    onTestFinished(server.close);
    const { site, balances } = await newBankOn(postgres, server);
    const run = await start((step) => step.prepared('a', { site, prepare: debit }));
    expect((await run.result()).error.message).toContain('Set max_prepared_transactions above 0');
    expect(await balances()).toEqual([100, 100]);
  });
});
