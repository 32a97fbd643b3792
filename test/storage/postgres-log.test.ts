import { inspect } from 'node:util';
import pg from 'pg';
import { afterAll, beforeAll, test, vi } from 'vitest';
import { EVERYTHING } from '../../storage/log.js';
import { PostgresLog } from '../../storage/postgres/postgres-log.js';
import { snapshotOf } from '../../storage/postgres/snapshot.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { startRelay } from './relay.js';

const patience = { timeout: 90_000 };
const until = (condition) => vi.waitUntil(condition, { timeout: 60_000, interval: 20 });
const contents = async (log) => Object.fromEntries(await log.scan(EVERYTHING));
const takenOver = /Another coordinator has taken over the log "\w+" in PostgreSQL at 127/;
const SYNC_MESSAGE_BYTES = 5;

describeWithPostgres('a log in PostgreSQL', () => {
  let shared;
  let logs = 0;
  beforeAll(async () => void (shared = await startPostgres()));
  afterAll(() => shared?.close());

  /** A new log, and ways to it that are closed when the test ends. */
  function place({ onTestFinished }, server = shared) {
    const name = `log${++logs}`;
    const over = new AbortController();
    onTestFinished(() => over.abort());
    const open = async ({ url = server.url, recovering = false, ...candidacy } = {}) => {
      const log = await PostgresLog.open({ url, name }, { signal: over.signal, ...candidacy });
      onTestFinished(() => log.close());
      if (!recovering) await log.lead.serve();
      return log;
    };
    return {
      name,
      open,
      /** Resolves once it is waiting. */
      standBy: (options) =>
        new Promise((resolve) => {
          const standby = { isLeading: false, leading: undefined };
          standby.leading = open({ ...options, onWait: (why) => resolve(Object.assign(standby, { why })) });
          standby.leading.then(
            () => (standby.isLeading = true),
            () => {},
          );
        }),
      async relay() {
        const relay = await startRelay(server.url);
        onTestFinished(() => relay.close());
        return relay;
      },
    };
  }

  async function ownServer({ onTestFinished }, settings) {
    const server = await startPostgres(settings);
    onTestFinished(() => server.close());
    return server;
  }

  test.concurrent('has one leader at a time, even among many that start on an empty database', async (context) => {
    const { open } = place(context);
    const url = await shared.newDatabase();
    const tries = await Promise.allSettled(Array.from({ length: 5 }, () => open({ url })));
    const outcomes = tries.map(({ reason }) => reason?.name ?? 'leads').sort();
    context.expect(outcomes).toEqual([...Array(4).fill('LogLockedError'), 'leads']);
  });

  test.concurrent(
    'a standby waits out a leader that is idle, and follows one that closes',
    patience,
    async (context) => {
      const { open, standBy, name } = place(context);
      const leader = await open();
      await leader.write([['a', '1']]);
      const standby = await standBy();
      context.expect(standby.why).toContain(`Another coordinator is leading the log "${name}"`);
      // Longer than a leader may stand still.
      await until(
        async () => (await shared.query(`select from amends_logs where name = '${name}' and beat > 14`)).length,
      );
      context.expect(standby.isLeading).toBe(false);
      await leader.close();
      context.expect(await contents(await standby.leading)).toEqual({ a: '1' });
      await context.expect(leader.lead.confirm()).resolves.toBeUndefined();
    },
  );

  test.concurrent('a standby can give up, also while the server is silent', async (context) => {
    const { open, standBy, relay } = place(context);
    await open();
    const giveUp = new AbortController();
    const standby = await standBy({ signal: giveUp.signal });
    const silent = Object.assign(await relay(), { silent: true });
    const connecting = open({ url: silent.url, signal: giveUp.signal, onWait() {} });
    setTimeout(() => giveUp.abort(new Error('enough')), 100);
    await Promise.all(
      [standby.leading, connecting].map((opening) => context.expect(opening).rejects.toThrow('enough')),
    );
  });

  test.concurrent.for(['write', 'scan', 'confirm'])('a deposed leader cannot %s', patience, async (deed, context) => {
    const { expect } = context;
    const { open, standBy, relay } = place(context);
    const link = await relay();
    const old = await open({ url: link.url });
    await old.write([['a', 'old']]);
    const standby = await standBy();
    link.silent = true;
    link.cut(false);
    const successor = await standby.leading;
    expect(old.lead.isFresh).toBe(false);

    const attempt = {
      write: () => old.write(Object.entries({ a: undefined, b: 'deposed' })),
      scan: () => old.scan(EVERYTHING),
      confirm: () => old.lead.confirm(),
    }[deed]();
    link.silent = false;
    link.cut();
    await expect(attempt).rejects.toThrow(takenOver);
    expect((await old.lead.lost).message).toMatch(takenOver);
    await old.close();
    await successor.write([['c', 'new']]);
    expect(await contents(successor)).toEqual({ a: 'old', c: 'new' });
  });

  test.concurrent(
    'a leader that froze in the middle of a write does not block a takeover',
    patience,
    async (context) => {
      const { open, standBy, relay, name } = place(context);
      const link = await relay();
      const old = await open({ url: link.url });
      const standby = await standBy();
      // The server executes the write, and waits for the message that would commit it.
      link.onSend = (chunk) => {
        if (!chunk.includes('frozen')) return;
        link.silent = true;
        return chunk.subarray(0, -SYNC_MESSAGE_BYTES);
      };
      const writing = old.write([['a', 'frozen']]).catch((error) => error);
      const unlocked = `select from amends_logs where name = '${name}' for update skip locked`;
      await until(async () => (await shared.query(unlocked)).length === 0);

      const successor = await standby.leading;
      await successor.write([['b', 'new']]);
      context.expect(await contents(successor)).toEqual({ b: 'new' });
      context.expect(await writing).toMatchObject({ name: 'LogAccessError' });
    },
  );

  test.concurrent(
    'a leader with much to recover is given longer before it counts as frozen',
    patience,
    async (context) => {
      const { open, standBy, relay, name } = place(context);
      const link = await relay();
      await open({ url: link.url, recovering: true });
      const standby = await standBy();
      await until(
        async () => (await shared.query(`select from amends_logs where name = '${name}' and patience > 8000`)).length,
      );
      link.silent = true;
      const frozenAt = performance.now();
      await standby.leading;
      // The last beat may have been a while before, and without the request it would be at most 6 seconds and a poll.
      context.expect(performance.now() - frozenAt).toBeGreaterThan(7000);
    },
  );

  test.concurrent('a write whose answer is lost is found out, and the leader stays', async (context) => {
    const { open, relay, name } = place(context);
    const link = await relay();
    const leader = await open({ url: link.url });
    let sent = 0;
    link.onSend = (chunk, connection) => {
      if (chunk.includes('unanswered') && ++sent === 1) connection.deaf = true;
    };
    await leader.write([['a', 'unanswered']]);
    await leader.write([['b', 'next']]);
    context.expect(sent).toBe(2);
    context.expect(await contents(leader)).toEqual({ a: 'unanswered', b: 'next' });
    context
      .expect(await shared.query(`select batch from amends_logs where name = '${name}'`))
      .toEqual([{ batch: '2' }]);
  });

  test.concurrent('a copy of a write that arrives after the next write changes nothing', async (context) => {
    const { open, relay } = place(context);
    const link = await relay();
    const leader = await open({ url: link.url });
    let stray;
    link.onSend = (chunk, { client, server }) => {
      if (stray || !chunk.includes('first')) return;
      stray = { chunk, server };
      client.removeAllListeners('close').destroy();
      return Buffer.alloc(0);
    };
    await leader.write([['a', 'first']]);
    await leader.write([['a', 'second']]);
    const answered = new Promise((resolve) =>
      stray.server.on('data', (chunk) => chunk.includes('SELECT') && resolve()),
    );
    stray.server.write(stray.chunk);
    await answered;
    context.expect(await contents(leader)).toEqual({ a: 'second' });
  });

  test.concurrent('a batch is one round trip, and so are reads that are made together', async (context) => {
    const { open, relay } = place(context);
    const link = await relay();
    const log = await open({ url: link.url });
    await log.get('a');
    let trips = 0;
    link.onSend = (chunk) => void (chunk.includes('pulse') || trips++);
    await log.write(Array.from({ length: 100 }, (_, n) => [`a${n}`, n % 2 ? 'odd' : undefined]));
    const found = await Promise.all(Array.from({ length: 100 }, (_, n) => log.get(`a${n}`)));
    context.expect(found.filter(Boolean)).toHaveLength(50);
    context.expect(trips).toBe(2);
  });

  test.concurrent(
    'a leader gives up on a server that stays silent, and closes in bounded time',
    patience,
    async (context) => {
      const { open, relay } = place(context);
      const link = await relay();
      const leader = await open({ url: link.url });
      link.silent = true;
      await context
        .expect(leader.write([['a', '1']]))
        .rejects.toThrow(/out of reach: the server was silent for 8 seconds/);
      await leader.close();
      await context.expect(leader.lead.confirm()).rejects.toThrow(/out of reach/);
    },
  );

  test.concurrent('a batch that is long on its way is no outage', patience, async (context) => {
    const { open, relay } = place(context);
    const link = await relay();
    const leader = await open({ url: link.url });
    // The link takes the whole batch at once, so the leader sees nothing move, and passes it on at 100 kB a second.
    let [slow, dueMs] = [undefined, 0];
    link.onSend = (chunk, connection) => {
      if (chunk.includes('slowly')) slow ??= connection;
      if (connection !== slow || dueMs >= 10_000) return chunk;
      setTimeout(() => connection.server.write(chunk), (dueMs += chunk.length / 100));
      return Buffer.alloc(0);
    };
    const value = 'slowly'.padEnd(1_000_000 - 100, '.');
    await leader.write([['a', value]]);
    context.expect(dueMs).toBeGreaterThan(9000);
    context.expect((await leader.get('a')) === value).toBe(true);
  });

  test.concurrent(
    'a huge batch that is long in storing is neither an outage nor a freeze',
    patience,
    async (context) => {
      const { open, standBy } = place(context);
      const url = await shared.newDatabase();
      const leader = await open({ url });
      await shared.query(
        `create function dawdle() returns trigger language plpgsql as $$ begin perform pg_sleep(9); return null; end $$;
       create trigger dawdles after insert on amends_entries for each row execute function dawdle()`,
        url,
      );
      const standby = await standBy({ url });
      await leader.write([['a', 'x'.repeat(32 << 20)]]);
      await leader.lead.confirm();
      context.expect(standby.isLeading).toBe(false);
    },
  );

  test.concurrent('values come back as text, in answers of bounded size', async (context) => {
    const { open, relay } = place(context);
    const link = await relay();
    const log = await open({ url: link.url });
    const keys = [...'abcdefghijklmnop'];
    await log.write(keys.map((key) => [key, key.repeat(1 << 20)]));
    const answers = [];
    link.onSend = (chunk) => void (chunk.includes('read asc') && answers.push(0));
    link.onReceive = (chunk) => answers.length > 0 && (answers[answers.length - 1] += chunk.length);
    await Promise.all(keys.map((key) => log.get(key)));
    context.expect(answers.map((bytes) => Math.round(bytes / (1 << 20))).filter(Boolean)).toEqual([4, 4, 4, 4]);
  });

  test.concurrent('a leader stops if the database has gone back in time', async (context) => {
    const { open, name } = place(context);
    const leader = await open();
    await leader.write([['a', '1']]);
    await shared.query(`update amends_logs set batch = batch - 1 where name = '${name}'`);
    await context.expect(leader.write([['b', '2']])).rejects.toThrow(/Writes that were acknowledged have vanished/);
  });

  test.concurrent('acknowledges only what is durable, whatever the server is set to', patience, async (context) => {
    const { expect } = context;
    const server = await ownServer(context, { synchronous_commit: 'off', wal_writer_delay: 10_000 });
    const { open } = place(context, server);
    const first = await open();
    await first.write([['a', 'acknowledged']]);
    await server.restart();
    await first.close();
    const leader = await open({ onWait() {} });
    expect(await contents(leader)).toEqual({ a: 'acknowledged' });

    // A wait for a replica that is cancelled ends in a commit that looks like any other.
    const setReplica = async (name) => {
      await server.query(`alter system set synchronous_standby_names = '${name}'`);
      await server.query('select pg_reload_conf()');
    };
    const waiting = `from pg_stat_activity where wait_event = 'SyncRep'`;
    await setReplica('absent');
    await until(async () => (await server.query(`select ${waiting}`)).length > 0);
    let acknowledged = false;
    const writing = leader.write([['b', 'replicated']]).then(() => (acknowledged = true));
    const writers = new Set();
    await until(async () => {
      const rows = await server.query(`select pid, query, pg_cancel_backend(pid) ${waiting}`);
      for (const { pid, query } of rows) if (query.includes('amends_entries')) writers.add(pid);
      return writers.size > 1 || acknowledged;
    });
    expect(acknowledged).toBe(false);
    await setReplica('');
    await writing;
  });

  test.concurrent('warns of a server that does not sync, and waits for one that is down', patience, async (context) => {
    const server = await ownServer(context, { fsync: 'off' });
    const { open, standBy } = place(context, server);
    await server.stop();
    await context.expect(open()).rejects.toThrow(/out of reach: connect ECONNREFUSED/);
    const warnings = [];
    const standby = await standBy({ warn: (message) => warnings.push(message) });
    context.expect(standby.why).toMatch(/out of reach/);
    await server.start();
    await standby.leading;
    context.expect(warnings).toEqual([context.expect.stringContaining('runs with fsync off')]);
  });

  test.concurrent('waits for a database that is closed for maintenance', async (context) => {
    const url = await shared.newDatabase();
    const allow = (allowed) =>
      shared.query(`alter database ${new URL(url).pathname.slice(1)} allow_connections ${allowed}`);
    await allow(false);
    const log = await place(context).open({ url, onWait: () => void allow(true) });
    context.expect(await contents(log)).toEqual({});
  });

  test.concurrent('a server that cannot fork is an outage, under TLS too', async (context) => {
    const link = await place(context).relay();
    // What the postmaster sends, whatever it was asked.
    link.onSend = (_chunk, { client }) => {
      client.end('Ecould not fork new process for connection: Cannot allocate memory\n\0');
      return Buffer.alloc(0);
    };
    for (const url of [link.url, `${link.url}?sslmode=verify-full`]) {
      await context.expect(place(context).open({ url })).rejects.toThrow('out of reach');
    }
  });

  test.concurrent('is never led on a replica, but is once that has been promoted', patience, async (context) => {
    const server = await ownServer(context);
    const { open } = place(context, server);
    await (await open()).close();
    const [{ data_directory: folder }] = await server.query('show data_directory');
    await server.query(`copy (select where false) to '${folder}/standby.signal'`);
    await server.stop();
    const promoted = server.start();
    const reasons = [];
    const leading = open({ onWait: (why) => reasons.push(why) });
    try {
      await until(() => reasons.at(-1)?.includes('is a replica'));
    } finally {
      await server.query('select pg_promote()');
      await promoted;
    }
    context.expect(await contents(await leading)).toEqual({});
  });

  test.concurrent('a role that may not create tables can use those that exist', async (context) => {
    const { open } = place(context);
    const owner = await shared.newDatabase();
    const url = owner.replace('//test@', '//humble@');
    await shared.query('create role humble login; revoke create on schema public from public', owner);
    await context.expect(open({ url, onWait() {} })).rejects.toThrow(/could not be used: permission denied for schema/);
    await (await place(context).open({ url: owner })).close();
    await shared.query('grant select, insert, update, delete on all tables in schema public to humble', owner);
    const log = await open({ url });
    await log.write([['a', '1']]);
    context.expect(await contents(log)).toEqual({ a: '1' });
  });

  const withPath = (url, path) => `${url}?options=${encodeURIComponent(`-c search_path=${path}`)}`;

  test.concurrent('tables in a later schema are refused, and each remedy that it names works', async (context) => {
    const { expect } = context;
    const { open, name } = place(context);
    const url = await shared.newDatabase();
    await shared.query('create schema "Staging"', url);
    const production = await open({ url });
    await production.write([['a', 'real']]);
    await production.close();

    const ambiguous = withPath(url, '"Staging",public');
    const { message } = await open({ url: ambiguous, onWait() {} }).catch((error) => error);
    expect(message).toMatch(/begins with the schema "Staging".*later schema "public"/);
    await expect(snapshotOf({ url: ambiguous, name }).next()).rejects.toThrow(message);
    // Tables of its own would hide the others from whoever has this path.
    await expect(place(context).open({ url: ambiguous })).rejects.toThrow(message);

    const [carryOn, own] = message.match(/options=[\w%-]+/g);
    expect(await contents(await open({ url: `${url}?${carryOn}` }))).toEqual({ a: 'real' });
    const staging = await open({ url: `${url}?${own}` });
    await staging.write([['b', 'trial']]);
    await staging.close();
    expect(await contents(await open({ url: ambiguous }))).toEqual({ b: 'trial' });
  });

  test.concurrent("a role's own tables still open once it has a schema, and another role's do not", async (context) => {
    const { open } = place(context);
    const url = await shared.newDatabase();
    const first = await open({ url });
    await first.write([['a', '1']]);
    await first.close();
    await shared.query('create schema test; create role trial login superuser; create schema trial', url);
    await context.expect(open({ url: url.replace('//test@', '//trial@') })).rejects.toThrow('later schema "public"');
    for (const own of [url, withPath(url, 'absent,public')]) {
      const log = await open({ url: own });
      context.expect(await contents(log)).toEqual({ a: '1' });
      await log.close();
    }
  });

  test.concurrent("the application's timeouts end neither a slow write nor a slow backup", async (context) => {
    const { open, name } = place(context);
    const owner = await shared.newDatabase();
    // Each that this release of PostgreSQL has.
    const timeouts = await shared.query(
      `select name from pg_settings where name ~ '^(statement|lock|transaction|idle_.*session)_timeout$'`,
    );
    const settings = timeouts.map(({ name }) => `alter role hasty set ${name} = 1000;`).join('');
    await shared.query(`create role hasty login superuser; ${settings}`);
    const url = `${owner.replace('//test@', '//hasty@')}?query_timeout=1000&binary=true`;
    const link = await place(context).relay();
    const log = await open({ url: url.replace(`:${shared.port}/`, `:${new URL(link.url).port}/`) });
    await log.write([['a', '1']]);
    const pausing = snapshotOf({ url, name });
    await pausing.next();

    let sent = 0;
    link.onSend = (chunk) => void (chunk.includes('slowly') && sent++);
    const locking = shared.query('begin; lock amends_entries in share mode; select pg_sleep(2); commit', owner);
    await until(async () => (await shared.query(`select from pg_stat_activity where wait_event = 'PgSleep'`)).length);
    await Promise.all([log.write([['b', 'slowly']]), locking]);
    context.expect(sent).toBe(1);
    context.expect(await pausing.next()).toMatchObject({ done: true });
    context.expect(await contents(log)).toEqual({ a: '1', b: 'slowly' });
  });

  test.concurrent('a transaction that the server times out all the same is an outage', async (context) => {
    const url = await shared.newDatabase();
    const log = await place(context).open({ url });
    await shared.query(
      `create sequence tries;
      create function time_out() returns trigger language plpgsql as
        $$ begin if nextval('tries') = 1 then raise sqlstate '25P04'; end if; return new; end $$;
      create trigger once before insert on amends_entries for each row execute function time_out()`,
      url,
    );
    await log.write([['a', '1']]);
    context.expect(await contents(log)).toEqual({ a: '1' });
  });

  test.concurrent('a batch that takes long to send is no outage', patience, async (context) => {
    const { open, relay } = place(context);
    const link = await relay();
    const log = await open({ url: link.url });
    // At most 64 kB in 16 ms, so that the sending outlasts the 8 seconds for which a server may be silent.
    link.onSend = (_chunk, { client }) => {
      client.pause();
      setTimeout(() => client.resume(), 16);
    };
    const value = 'x'.repeat(1 << 20);
    await log.write(Array.from({ length: 36 }, (_, n) => [`a${n}`, value]));
    context.expect(await log.get('a35')).toHaveLength(value.length);
  });

  test.concurrent('no error holds the password', async (context) => {
    const { open } = place(context);
    const at = `127.0.0.1:${shared.port}`;
    for (const [url, message] of [
      [`postgres://nobody:s3cret@${at}/postgres`, /role "nobody" does not exist/],
      [`postgres://test:s3cret@${at}/missing`, /database "missing" does not exist/],
      [`postgres://test:s3cret@${at}/postgres?sslmode=verify-full`, /does not support SSL/],
      [`postgres://test:s3cret@${at}x/postgres`, /it is malformed/],
    ]) {
      const error = await open({ url, onWait() {} }).catch((thrown) => thrown);
      context.expect(error.message).toMatch(message);
      context.expect(inspect(error, { depth: 10, showHidden: true })).not.toContain('s3cret');
    }
  });

  test.concurrent("the application's own parsers for pg make no difference", async (context) => {
    const { BYTEA } = pg.types.builtins;
    const parser = pg.types.getTypeParser(BYTEA);
    pg.types.setTypeParser(BYTEA, () => 'mangled');
    context.onTestFinished(() => pg.types.setTypeParser(BYTEA, parser));
    const log = await place(context).open();
    await log.write([['a', '1']]);
    context.expect(await contents(log)).toEqual({ a: '1' });
  });
});
