import { execFile } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, statSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Level } from 'level';
import { expect, onTestFinished, test } from 'vitest';
import { LevelLog } from '../../storage/level-log.js';
import { FORMAT_VERSION } from '../../storage/log.js';
import { tempFolder } from '../support/engines.js';

async function opened(folder) {
  const log = await LevelLog.open(folder);
  onTestFinished(() => log.close());
  return log;
}

/** The folder of a closed log with some batches in it, and its write-ahead file. */
async function written(batches, value = 'value') {
  const folder = tempFolder();
  const log = await LevelLog.open(folder);
  for (let batch = 0; batch < batches; batch++) await log.write([[`k${batch}`, value]]);
  await log.close();
  return {
    folder,
    file: join(
      folder,
      readdirSync(folder).find((name) => name.endsWith('.log')),
    ),
  };
}

async function openInAnotherProcess(folder) {
  const program = `
    import { createJiti } from 'jiti';
    const { LevelLog } = await createJiti(import.meta.url).import('./storage/level-log.ts');
    await LevelLog.open(process.argv[1]).then((log) => log.close(), (error) => console.log(String(error)));`;
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  return (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program, folder], { cwd })).stdout;
}

test('a second open in this process is refused, by any path, and the lock still keeps other processes out', async () => {
  const folder = tempFolder();
  const link = join(tempFolder(), 'link');
  symlinkSync(folder, link);
  const log = await opened(folder);
  for (const path of [folder, link])
    await expect(LevelLog.open(path)).rejects.toThrow(/Another engine in this process/);
  expect(await openInAnotherProcess(folder)).toMatch(/^LogLockedError: Another process is already using the log in/);
  await log.write([['a', '1']]);
  expect(await log.get('a')).toBe('1');
});

test('a write to a folder that has been deleted is not acknowledged', async () => {
  const folder = tempFolder();
  const log = await opened(folder);
  await log.write([['a', '1']]);
  rmSync(folder, { recursive: true });
  await expect(log.write([['b', '2']])).rejects.toThrow(/could not be written: ENOENT/);
});

test('a newer format is refused, and no file is changed', async () => {
  const { folder } = await written(1);
  const file = join(folder, 'FORMAT');
  writeFileSync(file, readFileSync(file, 'utf8').replace(/format \d+/g, `format ${FORMAT_VERSION + 1}`));
  const contents = () => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'hex')]);
  const before = contents();
  await expect(LevelLog.open(folder)).rejects.toMatchObject({ name: 'LogFormatError' });
  expect(contents()).toEqual(before);
});

test('a log that has lost synced batches at its end is refused, each time', async () => {
  const { folder, file } = await written(10);
  truncateSync(file, Math.floor(statSync(file).size / 2));
  await expect(LevelLog.open(folder)).rejects.toThrow(/cut short: 10 batches were synced/);
  await expect(LevelLog.open(folder)).rejects.toMatchObject({ name: 'LogDamagedError' });
});

test('a log that has lost batches in its middle is refused', async () => {
  const { folder, file } = await written(20, 'x'.repeat(10_000));
  const bytes = readFileSync(file);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(file, bytes);
  await expect(LevelLog.open(folder)).rejects.toThrow(/batches are missing from its middle/);
});

test('half a batch that was never synced is dropped', async () => {
  const { folder, file } = await written(2);
  const bytes = readFileSync(file);
  writeFileSync(file, Buffer.concat([bytes, bytes.subarray(0, 20)]));
  expect(await (await opened(folder)).scan({ gte: 'a', lt: 'z' })).toHaveLength(2);
});

test('an entry that has changed is never returned', async () => {
  const { folder } = await written(1);
  const raw = new Level(folder);
  await raw.put('k0', (await raw.get('k0')).replace('value', 'valve'));
  await raw.close();
  const log = await opened(folder);
  await expect(log.get('k0')).rejects.toThrow(/"k0" fails its checksum/);
  await expect(log.scan({ gte: 'a', lt: 'z' })).rejects.toMatchObject({ name: 'LogDamagedError' });
});

test('the database of another program is refused', async () => {
  const raw = new Level(tempFolder());
  await raw.put('theirs', '1');
  await raw.close();
  await expect(LevelLog.open(raw.location)).rejects.toThrow(/data of another program/);
});
