// What sites leave in users' systems outlives a release, and a run in flight must find it again after an upgrade.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { queueSite } from 'amends/bullmq';
import { httpSite } from 'amends/http';
import { Queue, Worker } from 'bullmq';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { add, mariadb, newBank, postgres } from '../sites/databases.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { frozen } from './frozen.js';

const KEY = '0kjexw5do5l1dn8j8ihb3cajea48_w-2';
const TOKEN = '0123456789abcdef';
const OUTPUT = { at: new Date(0), cents: 5n, note: 'ž🐎' };
const STORED = String.raw`[{"at":1,"cents":2,"note":3},["Date","1970-01-01T00:00:00.000Z"],["BigInt","5"],"\u017e\ud83d\udc0e"]`;

const DIALECTS = [
  {
    dialect: postgres,
    tables: 'postgres-site.sql',
    insert: 'insert into amends_guard values ($1, $2, $3)',
    connect: (pool) => pool.connect(),
    begin: () => ['begin'],
    prepare: (key) => [`prepare transaction 'amends:${key}:${TOKEN}'`],
  },
  {
    dialect: mariadb,
    tables: 'mysql-site.sql',
    insert: 'insert into amends_guard values (?, ?, ?)',
    connect: (pool) => pool.getConnection(),
    begin: (key) => [`xa start '${key}', 'amends:${TOKEN}'`],
    prepare: (key) => [
      `xa end '${key}', 'amends:${TOKEN}'`,
      '/*M! set pseudo_slave_mode = 1 */',
      `xa prepare '${key}', 'amends:${TOKEN}'`,
      '/*M! set pseudo_slave_mode = 0 */',
    ],
  },
];

for (const { dialect, tables, insert, connect, begin, prepare } of DIALECTS) {
  dialect.describe(`the guard table of format 1 in ${dialect.name}`, () => {
    let server;
    beforeAll(async () => void (server = await dialect.start()));
    afterAll(() => server?.close());

    async function oldBank() {
      const bank = await newBank(dialect, server, { tickets: true });
      for (const sql of readFileSync(frozen(tables), 'utf8').trim().split(/;\n/)) await bank.query(sql);
      return bank;
    }
    const unwanted = () => expect.unreachable('The handler was called again.');

    test('is honoured in each of its states', async () => {
      const { pool, call, balances } = await oldBank();
      const rows = { done: STORED, undone: '', blocked: '' };
      for (const [state, output] of Object.entries(rows)) await pool.query(insert, [state, state, output]);

      expect(await call('run', 'done', unwanted)).toEqual(OUTPUT);
      expect(await call('resolve', 'done')).toEqual(OUTPUT);
      for (const key of ['undone', 'blocked']) await expect(call('run', key, unwanted)).rejects.toThrow(/undone/);
      await call('compensate', 'undone', unwanted, { succeeded: true });
      await call('compensate', 'done', ({ tx, output }) => add(tx, output.cents).then(() => {}), { succeeded: true });
      expect(await balances()).toEqual([105, 100]);
    });

    test('has its prepared transactions taken over, committed and aborted', async () => {
      const { pool, call, balances, prepared } = await oldBank();
      for (const [key, account] of [
        ['kept', 1],
        ['dropped', 2],
      ] as const) {
        const connection = await connect(pool);
        for (const sql of begin(key)) await connection.query(sql);
        await connection.query(insert, [key, 'done', STORED]);
        await add(connection, 7, account);
        for (const sql of prepare(key)) await connection.query(sql);
        connection.release();
        await pool.query(insert, [`${key}/${TOKEN}`, 'done', STORED]);
      }
      expect(await call('prepare', 'kept', unwanted, { kind: 'prepared', attempt: 2 })).toEqual(OUTPUT);
      await call('commit', 'kept', undefined, { succeeded: true });
      await call('abort', 'dropped', undefined, { succeeded: true });
      expect(await balances()).toEqual([107, 100]);
      expect(await prepared()).toEqual([]);
    });

    test('is what this release writes', async () => {
      const [bank, old] = [await newBank(dialect, server, { tickets: true }), await oldBank()];
      await bank.call('run', KEY, () => OUTPUT);
      expect(await bank.query('select * from amends_guard')).toEqual([
        { step_key: KEY, state: 'done', output: STORED },
      ]);
      const columnsOf = ({ query }) =>
        query(`select table_name, column_name, data_type, character_maximum_length, collation_name
          from information_schema.columns
          where table_name like 'amends%' and table_schema = ${dialect === postgres ? "'public'" : 'database()'}
          order by table_name, ordinal_position`);
      expect(await columnsOf(old)).toHaveLength(5);
      expect(await columnsOf(bank)).toEqual(await columnsOf(old));
    });
  });
}

function callOf(handler) {
  const { signal } = new AbortController();
  return {
    step: 'a',
    kind: 'compensatable',
    handler,
    key: KEY,
    runId: 'r',
    attempt: 1,
    signal,
    succeeded: true,
  } as const;
}

test('a request has the idempotency key that the first release gave it', async () => {
  const keys = [];
  const server = createServer((request, response) => (keys.push(request.headers['idempotency-key']), response.end()));
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const site = httpSite('shop', { baseUrl: `http://127.0.0.1:${server.address().port}` });
  for (const handler of ['run', 'compensate']) {
    await site.call(callOf(handler), async ({ http }) => {
      for (const path of ['/charges?n=1', '/charges?n=2', '/refunds']) await http(path, { method: 'POST' });
      return '';
    });
  }
  expect(keys).toEqual([
    '6f685a22-e4b9-8321-81b1-a0eeba7ec254',
    '6c7bc4cc-8f15-8285-8a42-d965aa4ed27e',
    'c0863198-cc24-8b3e-89f7-82666a94ce18',
    '881eb905-316e-8b7a-8e49-6fb464bcae1b',
    '1e95b4f0-188f-8e7c-8181-e1303579d423',
    '7b12c6d5-fde0-8859-8ff6-79a4138635a1',
  ]);
});

describeWithRedis('in a queue', () => {
  test('a job has the id that the first release gave it', async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.close());
    const connection = { host: '127.0.0.1', port: redis.port };
    const queue = new Queue('mail', { connection });
    const worker = new Worker('mail', async (job) => job.id, { connection });
    onTestFinished(() => Promise.all([worker.close(true), queue.close()]));
    const ids = [];
    await queueSite('mail', queue).call(callOf('run'), async ({ job }) => {
      for (const name of ['send', 'send', 'a:b ž']) ids.push(await job(name, {}));
      return '';
    });
    expect(ids).toEqual([`${KEY}.run.1.send`, `${KEY}.run.2.send`, `${KEY}.run.1.a%3Ab%20%C5%BE`]);
  });
});
