// After a deploy is rolled back, this release meets what a later one has written. It must leave that as it is.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openEngine } from 'amends';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { writeBackup } from '../../storage/backup-file.js';
import { LevelLog } from '../../storage/level-log.js';
import { FORMAT_VERSION } from '../../storage/log.js';
import { sandbox } from '../cli/sandbox.js';
import { tempFolder } from '../support/engines.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { contentsOf, copyInPostgres, copyOfFolder, frozen, frozenEntries } from './frozen.js';

const NEWER = FORMAT_VERSION + 1;
const refusal = { name: 'LogFormatError', message: expect.stringMatching(`has format ${NEWER}.*Upgrade amends`) };
const newerHead = (head) => JSON.stringify({ ...JSON.parse(head), format: NEWER });

async function commandsRefuse(place) {
  const { amends, dir } = sandbox();
  const commands = [['list'], ['backup', 'copy'], ['restore', frozen('backup')]];
  for (const ended of await Promise.all(commands.map((command) => amends([...command, ...place])))) {
    expect(ended).toMatchObject({ code: 2, stderr: refusal.message });
  }
  expect(readdirSync(dir)).toEqual([]);
}

describe('a data folder of a newer format', () => {
  async function newerFolder() {
    const dataDir = copyOfFolder();
    const log = await LevelLog.open(join(dataDir, 'log'));
    await log.write([['head', newerHead(await log.get('head'))]]);
    await log.close();
    writeFileSync(join(dataDir, 'log', 'FORMAT'), `amends format ${NEWER}\n`.repeat(2));
    return dataDir;
  }

  test('is refused by an engine and by the commands, and no byte of it changes', async () => {
    const dataDir = await newerFolder();
    const before = contentsOf(dataDir);
    await expect(openEngine({ workflows: [], dataDir })).rejects.toMatchObject(refusal);
    await commandsRefuse(['--data-dir', dataDir]);
    expect(contentsOf(dataDir)).toEqual(before);
  });

  test('needs nothing but its FORMAT file for that', async () => {
    const dataDir = await newerFolder();
    const folder = join(dataDir, 'log');
    for (const name of readdirSync(folder)) if (name !== 'FORMAT') writeFileSync(join(folder, name), 'Not LevelDB.');
    const before = contentsOf(dataDir);
    await expect(openEngine({ workflows: [], dataDir })).rejects.toMatchObject(refusal);
    expect(contentsOf(dataDir)).toEqual(before);
  });

  test('is refused by its head if it has lost that file, and no byte of it changes', async () => {
    const dataDir = await newerFolder();
    rmSync(join(dataDir, 'log', 'FORMAT'));
    const before = contentsOf(dataDir);
    await expect(openEngine({ workflows: [], dataDir })).rejects.toMatchObject(refusal);
    expect(contentsOf(dataDir)).toEqual(before);
    expect(readdirSync(join(dataDir, 'log'))).not.toContain('FORMAT');
  });
});

test('a new data folder says its format as the frozen one does', async () => {
  const dataDir = tempFolder();
  await (await openEngine({ workflows: [], dataDir })).close();
  const ofFormat1 = readFileSync(frozen('data/log/FORMAT'), 'utf8');
  expect(readFileSync(join(dataDir, 'log', 'FORMAT'), 'utf8')).toBe(ofFormat1.replaceAll('1', `${FORMAT_VERSION}`));
});

test('a newer backup, or one of a newer log, is refused before its target is made', async () => {
  const { amends, dir } = sandbox();
  const newerFile = readFileSync(frozen('backup'));
  newerFile.write('amends backup 9');
  writeFileSync(join(dir, 'newer-file'), newerFile);
  // One entry a page, so that some come before the head.
  async function* newerLog() {
    for (const [key, value] of frozenEntries()) yield [[key, key === 'head' ? newerHead(value) : value] as const];
  }
  await writeBackup(join(dir, 'newer-log'), newerLog());

  const before = contentsOf(dir);
  for (const file of ['newer-file', 'newer-log']) {
    const ended = await amends(['restore', file, '--data-dir', 'restored']);
    expect(ended).toMatchObject({ code: 2, stderr: expect.stringContaining('Upgrade amends') });
  }
  expect(contentsOf(dir)).toEqual(before);
});

describeWithPostgres('a log of a newer format in PostgreSQL', () => {
  let server;
  beforeAll(async () => void (server = await startPostgres()));
  afterAll(() => server?.close());

  // A row's xmin changes with any write to it, even of the same values.
  const rowsOf = (url) =>
    Promise.all(
      ['amends_logs', 'amends_entries', 'amends_requests'].map((table) =>
        server.query(`select xmin::text, * from ${table} order by 2, 3`, url),
      ),
    );

  test('is refused by an engine and by the commands, and no row is written', async () => {
    const log = await copyInPostgres(server);
    await server.query(`update amends_logs set format = ${NEWER}`, log);
    const before = await rowsOf(log);
    await expect(openEngine({ workflows: [], log })).rejects.toMatchObject(refusal);
    await commandsRefuse(['--log', log]);
    expect(await rowsOf(log)).toEqual(before);
  });

  test('is refused by a standby that was waiting when it was upgraded', async () => {
    const log = await server.newDatabase();
    const leader = await openEngine({ workflows: [], log });
    onTestFinished(() => leader.close());
    const told = [];
    const tell = (_fields, message) => told.push(message);
    const standby = openEngine({ workflows: [], log, logger: { debug: tell, info: tell, warn: tell, error: tell } });
    const refused = expect(standby).rejects.toMatchObject(refusal);
    await expect.poll(() => told.join()).toContain('Standing by');
    await server.query(`update amends_logs set format = ${NEWER}`, log);
    await refused;
  });
});
