import { constants } from 'node:buffer';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { restore } from '../../src/store/restore.js';
import { Store } from '../../src/store/store.js';
import { withBackup, writeBackup } from '../../storage/backup-file.js';
import { LevelLog } from '../../storage/level-log.js';
import { EVERYTHING } from '../../storage/log.js';
import { readPage } from '../../storage/pages.js';
import { PostgresLog } from '../../storage/postgres/postgres-log.js';
import { tempFolder } from '../support/engines.js';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';

const options = { defer: setImmediate, onFailure() {} };

test('LevelDB gives back a value of more bytes than a string can have characters', { timeout: 180_000 }, async () => {
  const value = '€'.repeat(constants.MAX_STRING_LENGTH / 3 + 1);
  const log = await LevelLog.open(tempFolder());
  onTestFinished(() => log.close());
  await log.write([['r', value]]);
  const { entries } = await readPage(log, EVERYTHING);
  expect(entries.map(([key, found]) => found === value && key)).toEqual(['r']);
});

describeWithPostgres('a record that no string could hold as hex or once escaped', () => {
  test('is recovered from PostgreSQL, backed up, and restored to a folder', { timeout: 180_000 }, async () => {
    const record = '\\"'.repeat(constants.MAX_STRING_LENGTH / 4 + 1);
    const server = await startPostgres();
    onTestFinished(() => server.close());
    async function opened(opening) {
      const log = await opening;
      onTestFinished(() => log.close());
      return log;
    }
    async function expectRecovered(log) {
      const found = [];
      for await (const runs of (await Store.open(log, 'next', options)).unfinished()) found.push(...runs);
      expect(found.map(({ records }) => records.map((text) => text === record))).toEqual([[true]]);
    }

    const original = await opened(PostgresLog.open({ url: server.url, name: 'log' }));
    const store = await Store.open(original, 'first', options);
    store.append({ run: { number: 1, records: 0, place: 0, record, start: { id: 'huge', at: 0 } } });
    await store.synced();
    await expectRecovered(original);

    const file = join(tempFolder(), 'backup');
    await writeBackup(file, original.snapshot());
    const copy = await opened(LevelLog.open(tempFolder()));
    await withBackup(file, (snapshot) => restore(copy, snapshot, 'copy'));
    await expectRecovered(copy);
  });
});
