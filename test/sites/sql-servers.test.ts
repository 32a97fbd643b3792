// What a site does when its server is not as it should be: demoted, without its standby, or not letting it in.
import { readFileSync, writeFileSync } from 'node:fs';
import { createConnection } from 'mysql2/promise';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { open } from '../support/engines.js';
import { isMysql } from '../support/mariadb.js';
import { add, mariadb, newBank as newBankOn, newKey, postgres } from './databases.js';
import { attemptsOf, define, gate, start } from './runs.js';

const debit = ({ tx }) => add(tx, -10).then(() => 'debited');
const refund = ({ tx }) => add(tx, 10).then(() => {});
const never = () => expect.unreachable('the handler must not be called');
const retry = { attempts: 1, delay: 5, maxDelay: 20 };
const as = (login, url) => url.replace(/\/\/\w+@/, `//${login}@`);

/** Two servers with nothing in common, of which the tests may do as they like with `other`. */
function withServers(dialect, otherSettings?) {
  const servers = { newBank: (options?) => newBankOn(dialect, servers.main, options) };
  beforeAll(async () => {
    await Promise.all([
      dialect.start().then((server) => (servers.main = server)),
      dialect.start(otherSettings).then((server) => (servers.other = server)),
    ]);
  });
  afterAll(() => Promise.all([servers.main?.close(), servers.other?.close()]));
  return servers;
}

/** A bank on the other server, whose address can be led to a bank of the same name on the main one. */
async function withSuccessor(dialect, { main, other }, options?) {
  const name = `pair_${newKey().slice(0, 8)}`;
  const bankOn = async (server) => {
    await server.query(`create database ${name}`);
    const bank = await newBankOn(dialect, { ...server, newDatabase: () => server.url.replace(/\w+$/, name) }, options);
    await bank.query(dialect.guardTableSql(options));
    return bank;
  };
  return [await bankOn(other), await bankOn(main)];
}

/** Runs a pivot that must get stuck for a reason like this, and then commit once `mend` has been called. */
async function expectStuckUntil(site, reason, mend) {
  const [stuck, lines] = [[], []];
  const log = (...line) => void lines.push(JSON.stringify(line));
  const logger = { debug() {}, info() {}, warn: log, error: log };
  const flow = define((step) => step.pivot('a', { site, retry, run: debit }));
  const { engine } = await open([flow], { logger, onStuck: (run) => void stuck.push(JSON.stringify(run)) });
  const run = await engine.start(flow, null);
  await expect.poll(() => stuck.join()).toMatch(reason);
  expect(lines.join()).toMatch(reason);
  await mend();
  expect((await run.result()).status).toBe('committed');
  expect(await attemptsOf(run)).not.toContain('run unknown');
}

/**
 * For each kind of call: with the standby away, its commit is cut off and stands locally. The repeat finds that, and
 * must wait for the standby too before it answers.
 */
function waitsForTheStandby(newBank, { setAway, listWaiting }) {
  const CASES = {
    run: [[], 90],
    resolve: [[], 100],
    compensate: [['run'], 100],
    commit: [['prepare'], 90],
    abort: [[], 100],
  };
  test.for(Object.entries(CASES))('a repeated %s waits as the first did', async ([handler, [earlier, balance]]) => {
    const { call, query, balances } = await newBank();
    await call('run', newKey());
    const key = newKey();
    for (const one of earlier) await call(one, key, debit);
    await setAway(true);
    onTestFinished(() => setAway(false));
    const waiting = (count) => expect.poll(() => query(listWaiting)).toHaveLength(count);

    const first = call(handler, key, handler === 'run' ? debit : refund).catch(() => undefined);
    await waiting(1);
    const [{ ending }] = await query(listWaiting);
    await query(ending);
    await first;
    await waiting(0);
    expect(await balances()).toEqual([balance, 100]);

    let hasAnswered = false;
    const repeat = call(handler, key, never, { attempt: 2 })
      .catch((error) => error.name)
      .finally(() => (hasAnswered = true));
    await waiting(1);
    expect(hasAnswered).toBe(false);
    await setAway(false);
    expect(await repeat).toBe({ run: 'debited', resolve: 'Refusal' }[handler]);
  });
}

function failsAlikeOnBoth(dialect, servers) {
  const { newBank } = servers;

  test('a connection to a former server that lacks the guard table is dropped', async () => {
    const [former, successor] = await withSuccessor(dialect, servers);
    await former.pool.query('drop table amends_guard');
    former.proxy.routeTo(successor.url);
    await former.call('run', newKey(), debit);
    expect([await former.balances(), await successor.balances()]).toEqual([
      [100, 100],
      [90, 100],
    ]);
  });

  test('a missing database makes the step stuck until it is there', async () => {
    const { url, query, newPool } = await newBank();
    const site = dialect.makeSite('bank', newPool(`${url}_later`));
    const name = `${new URL(url).pathname.slice(1)}_later`;
    const { engine } = await open([define((step) => step.retriable('a', { site, retry, run: () => 1 }))]);
    const run = await engine.start('flow', null);
    await expect.poll(() => run.status()).toBe('stuck');
    await query(`create database ${name}`);
    expect((await run.result()).status).toBe('committed');
  });

  test('a right that is taken away makes the step stuck until it is back', async () => {
    const { url, query, call, newPool } = await newBank();
    const user = dialect === postgres ? 'clerk' : "clerk@'%'";
    await query(dialect.guardTableSql());
    await query(`create user ${user}`);
    for (const table of ['account', 'amends_guard']) await query(`grant all on ${table} to ${user}`);
    const site = dialect.makeSite('bank', newPool(as('clerk', url)));
    await call('run', newKey(), () => 1, { at: site });
    await query(`revoke insert on amends_guard from ${user}`);
    await expectStuckUntil(site, /denied.*needs SELECT, INSERT/, () => query(`grant all on amends_guard to ${user}`));
  });

  test('a guard table that cannot be made for a lock puts a call off, and leaves no session waiting', async () => {
    const { call, query, pool } = await newBank({ size: 1 });
    const [lock, unlock, sessions] =
      dialect === postgres
        ? [`begin; ${dialect.guardTableSql()}`, 'rollback', 'pg_stat_activity where query']
        : ['flush tables with read lock', 'unlock tables', 'information_schema.processlist where info'];
    const active = dialect === postgres ? "and state = 'active'" : '';
    await pool.query(lock);
    const ending = await call('run', newKey(), never, { signal: AbortSignal.timeout(4000) }).catch(({ name }) => name);
    const waiting = await query(`select 1 from ${sessions} like concat('%create ', 'table%') ${active}`);
    await pool.query(unlock);
    expect([ending, waiting]).toEqual(['RetryLater', []]);
    expect(await call('run', newKey(), debit)).toBe('debited');
  });

  test('a server that is down puts a call off by its backoff', async () => {
    const { call, proxy } = await newBank();
    await call('run', newKey());
    proxy.close();
    await expect(call('run', newKey(), never, { backoff: 640 })).rejects.toMatchObject({
      name: 'RetryLater',
      after: 640,
    });
  });

  test("a pool that has all of its user's connections makes room to find the guard table", async () => {
    const { url, query, newPool } = await newBank();
    const [user, limit] =
      dialect === postgres ? ['single', 'connection limit 1'] : ["single@'%'", 'with max_user_connections 1'];
    await query(dialect.guardTableSql());
    await query(`create user ${user} ${limit}`);
    await query(`grant all on amends_guard to ${user}`);
    const pool = newPool(as('single', url), dialect === postgres ? { idleTimeoutMillis: 0 } : {});
    await pool.query('select 1');
    const site = dialect.makeSite('bank', pool);
    const run = await start((step) => step.pivot('a', { site, retry, run: () => 1 }));
    expect((await run.result()).status).toBe('committed');
  });
}

/** Fills the pool with connections to the demoted server, leads its address to the successor, and runs a pivot. */
async function expectToFollow(demoted, successor) {
  await Promise.all([1, 2, 3, 4].map(() => demoted.pool.query('select 1')));
  demoted.proxy.routeTo(successor.url);
  const run = await start((step) => step.pivot('a', { site: demoted.site, retry, run: debit }));
  expect((await run.result()).status).toBe('committed');
  expect(await attemptsOf(run)).toEqual(['run deferred', 'run succeeded']);
  expect([await demoted.balances(), await successor.balances()]).toEqual([
    [100, 100],
    [90, 100],
  ]);
}

postgres.describe('PostgreSQL', () => {
  const servers = withServers(postgres);
  const { newBank } = servers;
  const setting = async (server, name) => (await server.query(`show ${name}`))[0][name];
  failsAlikeOnBoth(postgres, servers);

  test('a wrong password makes the step stuck until it is right', async () => {
    const { url, query, newPool } = await newBank();
    await query("create user guest superuser password 'old'");
    const file = await setting(servers.main, 'hba_file');
    writeFileSync(file, `host all guest all scram-sha-256\n${readFileSync(file, 'utf8')}`);
    await servers.main.stop();
    await servers.main.start();
    const site = postgres.makeSite('bank', newPool(as('guest:new', url)));
    await expectStuckUntil(site, /password authentication failed/, () => query("alter user guest password 'new'"));
  });

  describe('whose synchronous standby is away', () => {
    async function setAway(isAway) {
      const { main } = servers;
      await main.query(`alter system set synchronous_standby_names = '${isAway ? 'away' : ''}'`);
      // Commits wait only once the checkpointer has read the setting, which it does before it takes a request.
      await main.query('select pg_reload_conf()');
      await expect.poll(() => setting(main, 'synchronous_standby_names')).toBe(isAway ? 'away' : '');
      await main.query('checkpoint');
    }
    const waiters = "from pg_stat_activity where wait_event = 'SyncRep'";
    const listWaiting = `select 'select pg_terminate_backend(' || pid || ')' as ending ${waiters}`;
    waitsForTheStandby(newBank, { setAway, listWaiting });

    async function awayBank() {
      const bank = await newBank({ size: 1 });
      await bank.call('run', newKey());
      await setAway(true);
      onTestFinished(() => setAway(false));
      return bank;
    }

    test('a pivot that times out is not committed until the standby is back', async () => {
      const { site, balances } = await awayBank();
      const run = await start((step) => step.pivot('a', { site, timeout: 300, retry, run: debit }));
      await expect.poll(() => attemptsOf(run)).toContain('resolve unknown');
      await setAway(false);
      expect([(await run.result()).status, await balances()]).toEqual(['committed', [90, 100]]);
    });

    test('a commit waits whatever the session says, and is no success if its wait is cancelled', async () => {
      const { call, pool, query } = await awayBank();
      await pool.query('set synchronous_commit = off; set client_min_messages = error');
      const work = ({ tx }) => tx.query('set local synchronous_commit = local').then(() => debit({ tx }));
      const ending = call('run', newKey(), work).catch((error) => error.message);
      await expect.poll(() => query(`select pg_cancel_backend(pid) ${waiters}`)).toHaveLength(1);
      expect(await ending).toContain('wait for a synchronous standby was cancelled');
    });
  });

  test('a primary that has become a standby is left for its successor', async () => {
    const { other } = servers;
    const pairs = [await withSuccessor(postgres, servers), await withSuccessor(postgres, servers, { tickets: true })];
    writeFileSync(`${await setting(other, 'data_directory')}/standby.signal`, '');
    await other.stop();
    // A standby says that it is ready in other words, so `start` resolves only once it has been promoted.
    const started = other.start();
    onTestFinished(() => other.query('select pg_promote()').then(() => started));
    await expect.poll(() => other.query('select 1').catch(() => [])).toHaveLength(1);
    const [[{ call, newPool }]] = pairs;
    await expect(call('run', newKey(), never)).rejects.toMatchObject({ name: 'RetryLater', cause: { code: '25006' } });
    const byDefault = { options: '-c default_transaction_isolation=serializable' };
    for (const at of [
      postgres.makeSite('bank', newPool(), { isolation: 'serializable' }),
      postgres.makeSite('bank', newPool(undefined, byDefault)),
    ]) {
      const reading = call('run', newKey(), ({ tx }) => tx.query('select 1'), { at, kind: 'read' });
      await expect(reading).rejects.toMatchObject({ name: 'RetryLater', cause: { code: '0A000' } });
    }
    for (const [demoted, successor] of pairs) await expectToFollow(demoted, successor);
  });
});

mariadb.describe('MariaDB', () => {
  const servers = withServers(mariadb, { log_bin: 'binlog', server_id: 1 });
  const { newBank } = servers;

  test('behind a balancer, only its own connection is ended, on whichever server that is', async () => {
    const [first, second] = await withSuccessor(mariadb, servers);
    const connect = async (url) => {
      const connection = (await createConnection(url)).on('error', () => {});
      onTestFinished(() => connection.destroy());
      return connection;
    };
    const holder = await connect(first.url);
    await holder.query('begin');
    await add(holder, 1);
    // The step's connection is to have an id that the second server has yet to give out.
    const { threadId: taken } = await connect(second.url);
    while ((await connect(first.url)).threadId <= taken);

    const controller = new AbortController();
    const ending = first.call('run', newKey(), debit, { signal: controller.signal }).catch((error) => error.message);
    await first.hasBlocked(1);
    const [{ id }] = await first.query(mariadb.listBlocked);
    let bystander;
    do bystander = await connect(second.url);
    while (bystander.threadId < id);
    expect(bystander.threadId).toBe(id);

    first.proxy.routeTo(second.url, first.url);
    controller.abort(new Error('Enough.'));
    expect(await ending).toBe('Enough.');
    await bystander.query('do 0');
    await first.hasBlocked(0);
  });

  failsAlikeOnBoth(mariadb, servers);

  test('a wrong password makes the step stuck until it is right', async () => {
    const { url, query, call, newPool } = await newBank();
    await query("create user guest@'%' identified by 'old'");
    await query("grant all on * to guest@'%'");
    // Without TLS or this option, mysql2 gives up on MySQL's method of login before the password is judged.
    if (isMysql) {
      const at = mariadb.makeSite('bank', newPool(as('guest:new', url)));
      await expect(call('run', newKey(), never, { at })).rejects.toMatchObject({ name: 'NeedsOperator' });
    }
    const site = mariadb.makeSite('bank', newPool(as('guest:new', url), { allowPublicKeyRetrieval: true }));
    await expectStuckUntil(site, /Access denied/, () => query("alter user guest@'%' identified by 'new'"));
  });

  describe('a primary that has become read-only', () => {
    async function withUser() {
      const banks = await withSuccessor(mariadb, servers);
      for (const { query } of banks) {
        await query("create user if not exists plain@'%'");
        await query("grant all on * to plain@'%'");
      }
      const pool = banks[0].newPool(as('plain', banks[0].proxy.url));
      onTestFinished(() => servers.other.query('set global read_only = 0'));
      return [{ ...banks[0], pool, site: mariadb.makeSite('bank', pool) }, banks[1]];
    }
    const demote = () => servers.other.query('set global read_only = 1');

    test('is left for its successor', async () => {
      const [demoted, successor] = await withUser();
      await demote();
      await expectToFollow(demoted, successor);
    });

    test.for([
      ['before a write that the handler lets fail', ({ tx }, wait) => wait().then(() => debit({ tx }).catch(() => 1))],
      ['before the commit', ({ tx }, wait) => debit({ tx }).then(wait)],
    ])('%s puts the call off', async ([, work]) => {
      const [{ call, site, balances }] = await withUser();
      const working = gate();
      const ending = call('run', newKey(), (context) => work(context, working.wait), { at: site }).catch(
        (error) => error,
      );
      await working.reached;
      await demote();
      working.open();
      expect(await ending).toMatchObject({ name: 'RetryLater', cause: { errno: 1290 } });
      expect(await balances()).toEqual([100, 100]);
    });
  });

  describe('whose semi-synchronous replica is away', () => {
    const plugin = isMysql ? 'rpl_semi_sync_source' : 'rpl_semi_sync_master';
    beforeAll(async () => {
      if (isMysql) await servers.other.query(`install plugin ${plugin} soname 'semisync_source.so'`);
      await servers.other.query(`set global ${plugin}_timeout = 600000`);
      if (isMysql) await servers.other.query(`set global ${plugin}_wait_point = 'AFTER_COMMIT'`);
    });
    waitsForTheStandby(() => newBankOn(mariadb, servers.other), {
      setAway: (isAway) => servers.other.query(`set global ${plugin}_enabled = ${Number(isAway)}`),
      // On MySQL a killed commit goes on waiting, and later ones queue behind it.
      listWaiting: `select concat('kill ', id) as ending from information_schema.processlist where command <> 'Killed'
        and (state like '%semi-sync%' ${isMysql ? "or state = 'waiting for handler commit' or info like 'xa commit%'" : ''})`,
    });
  });

  test('a user without XA_RECOVER_ADMIN is refused before the first prepare, by that name', async () => {
    const { url, query, proxy, call, newPool, prepared, balances } = await newBank();
    await query("create user teller@'%'");
    await query("grant all on * to teller@'%'");
    const at = mariadb.makeSite('bank', newPool(as('teller', isMysql ? url : proxy.url)));
    // MariaDB has no such privilege, so there the proxy answers with MySQL's error: 1401, XAER_RMERR.
    const error = Buffer.from('\xff\x79\x05#XAE03XAER_RMERR: Fatal error occurred in the transaction branch', 'latin1');
    const refusal = { pattern: /xa recover/, bytes: Buffer.concat([Buffer.of(error.length, 0, 0, 1), error]) };
    async function setPrivilege(has) {
      if (!isMysql) return proxy.answer(has ? undefined : refusal);
      await query(
        has ? "grant xa_recover_admin on *.* to teller@'%'" : "revoke xa_recover_admin on *.* from teller@'%'",
      );
    }
    await setPrivilege(true);
    const key = newKey();
    await call('prepare', key, debit, { at });
    await setPrivilege(false);

    const message = expect.stringContaining('XA_RECOVER_ADMIN');
    await expect(call('prepare', newKey(), never, { at })).rejects.toMatchObject({ name: 'Refusal', message });
    // What is prepared already can be neither refused nor committed.
    for (const handler of ['prepare', 'commit', 'abort']) {
      const ending = call(handler, key, never, { at, attempt: 2 });
      await expect(ending).rejects.toMatchObject({ name: 'NeedsOperator', message });
    }
    await setPrivilege(true);
    await call('commit', key, never, { at });
    expect([await balances(), await prepared()]).toEqual([[90, 100], []]);
  });
});
