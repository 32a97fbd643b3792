import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { openEngine } from 'amends';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { openLog } from '../../src/runtime/log-place.js';
import { EVERYTHING, FORMAT_VERSION } from '../../storage/log.js';
import { PostgresLog } from '../../storage/postgres/postgres-log.js';
import { sandbox } from '../cli/sandbox.js';
import { after, before } from '../store/doubling.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { copyInPostgres, copyOfFolder, frozen, frozenEntries } from './frozen.js';

const UPGRADED = `The log has format ${FORMAT_VERSION}.`;
const formatFileOf = (dataDir) => readFileSync(join(dataDir, 'log', 'FORMAT'), 'utf8');

async function withLog(place, use) {
  const log = await (place.url ? PostgresLog.open(place, { onWait() {} }) : openLog(place));
  return use(log).finally(() => log.close());
}

/** Each process is killed after two batches, until one gets to the end. */
async function migrateThroughKills(place) {
  await withLog(place, (log) => log.write(before));
  const program = fileURLToPath(new URL('../store/migrating.js', import.meta.url));
  const lives = [];
  do lives.push(spawnSync(process.execPath, [program, JSON.stringify(place)], { encoding: 'utf8' }));
  while (lives.at(-1).signal === 'SIGKILL' && lives.length < 20);
  expect(lives.at(-1)).toMatchObject({ status: 0, stdout: expect.stringMatching(/^Going on with the upgrade/) });
  expect(lives.length).toBeGreaterThan(3);

  const entries = await withLog(place, (log) => log.scan(EVERYTHING));
  const kept = frozenEntries().filter(([key]) => key !== 'head');
  expect(entries.filter(([key]) => key !== 'head')).toEqual([...kept, ...after]);
  expect(JSON.parse(new Map(entries).get('head'))).toMatchObject({ format: FORMAT_VERSION });
}

function listener() {
  const told = [];
  const tell = (_fields, message) => told.push(message);
  return { told, logger: { debug() {}, info: tell, warn: tell, error: tell } };
}

test('the migration of a folder goes on after each SIGKILL', async () => {
  const dataDir = copyOfFolder();
  await migrateThroughKills({ dataDir });
  expect(formatFileOf(dataDir)).toBe(`amends format ${FORMAT_VERSION}\n`.repeat(2));
});

test('so does that of a restored backup', async () => {
  const { amends, dir } = sandbox();
  expect(await amends(['restore', frozen('backup'), '--data-dir', 'restored'])).toMatchObject({ code: 0 });
  await migrateThroughKills({ dataDir: join(dir, 'restored') });
});

test('an engine tells its logger of an upgrade, once', async () => {
  const dataDir = copyOfFolder();
  const { told, logger } = listener();
  for (let times = 0; times < 2; times++) await (await openEngine({ workflows: [], dataDir, logger })).close();
  expect(told.filter((message) => message === UPGRADED)).toHaveLength(1);
});

test('commands that only read leave the format alone, and one that changes a run says that it upgrades', async () => {
  const { amends } = sandbox();
  const dataDir = copyOfFolder();
  for (const command of [['backup', 'copy'], ['list'], ['show', 'asleep']]) {
    expect(await amends([...command, '--data-dir', dataDir])).toMatchObject({ code: 0 });
  }
  expect(formatFileOf(dataDir)).toContain('format 1');
  expect(JSON.parse(await withLog({ dataDir }, (log) => log.get('head')))).toMatchObject({ format: 1 });
  const { code, stderr } = await amends(['cancel', 'fast asleep', '--data-dir', dataDir]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining(UPGRADED) });
});

describeWithPostgres('in PostgreSQL', () => {
  let server;
  beforeAll(async () => void (server = await startPostgres()));
  afterAll(() => server?.close());
  const formatOf = async (url) => Number((await server.query('select format from amends_logs', url))[0].format);

  test('a migration goes on after each SIGKILL', async () => {
    const url = await copyInPostgres(server);
    await migrateThroughKills({ url, name: 'amends' });
    expect(await formatOf(url)).toBe(FORMAT_VERSION);
  });

  test('a standby upgrades nothing until it leads', async () => {
    const url = await copyInPostgres(server);
    const leader = await PostgresLog.open({ url, name: 'amends' });
    const { told, logger } = listener();
    const standby = openEngine({ workflows: [], log: url, logger, retention: 'forever' });
    onTestFinished(async () => leader.close().then(async () => (await standby).close()));
    await expect.poll(() => told.join()).toContain('Standing by');
    expect([await formatOf(url), JSON.parse(await leader.get('head')).format]).toEqual([1, 1]);
    await leader.close();
    await standby;
    expect([await formatOf(url), told.includes(UPGRADED)]).toEqual([FORMAT_VERSION, true]);
  });
});
