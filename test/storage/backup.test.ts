import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { withBackup, writeBackup } from '../../storage/backup-file.js';
import { Store } from '../../src/store/store.js';
import { EVERYTHING, FORMAT_VERSION } from '../../storage/log.js';
import { MemoryLog } from '../../storage/memory-log.js';
import { isVacant, restore } from '../../src/store/restore.js';
import { tempFolder } from '../support/engines.js';

const head = JSON.stringify({ format: 1, id: 'original', nextNumber: 7 });
const entries = { a: '\0\n😀', head, i: 'x'.repeat(100), z: '' };
const openStore = (log) => Store.open(log, 'unused', { defer: setImmediate, onFailure() {} });

async function backedUp(contents = entries) {
  const log = new MemoryLog();
  await log.write(Object.entries(contents));
  const file = join(tempFolder(), 'backup');
  await writeBackup(file, log.snapshot());
  return file;
}

test('a restored log has every entry, under a new id', async () => {
  const file = await backedUp();
  const log = new MemoryLog();
  await withBackup(file, (snapshot) => restore(log, snapshot, 'copy'));
  expect(Object.fromEntries(await log.scan(EVERYTHING))).toEqual({
    ...entries,
    head: head.replace('original', 'copy'),
  });
  expect(await isVacant(log)).toBe(false);
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

test('a file with any byte changed, any end cut off, or anything added is refused before it is used', async () => {
  const file = await backedUp();
  const whole = readFileSync(file);
  const use = vi.fn();
  const variants = [Buffer.concat([whole, Buffer.from('\n')]), Buffer.concat([whole, whole])];
  for (const [at, byte] of whole.entries()) {
    variants.push(whole.subarray(0, at), Buffer.from(whole).fill(byte ^ 0x40, at, at + 1));
  }
  for (const variant of variants) {
    writeFileSync(file, variant);
    await expect(withBackup(file, use)).rejects.toMatchObject({ name: 'LogDamagedError' });
  }
  expect(use).not.toHaveBeenCalled();
});

test('a file that changes after it was checked leaves no log that opens', async () => {
  const file = await backedUp();
  const log = new MemoryLog();
  const restoring = withBackup(file, (snapshot) => {
    writeFileSync(file, readFileSync(file).subarray(0, -1));
    return restore(log, snapshot, 'copy');
  });
  await expect(restoring).rejects.toThrow();
  await expect(openStore(log)).rejects.toThrow('The restore of this log was interrupted');
});

test('a newer backup, or a backup of a newer log, asks for an upgrade', async () => {
  const newerLog = await backedUp({ head: head.replace('"format":1', `"format":${FORMAT_VERSION + 1}`) });
  const newerFile = await backedUp();
  writeFileSync(newerFile, 'amends backup 2\n');
  for (const file of [newerLog, newerFile]) {
    const restoring = withBackup(file, (snapshot) => restore(new MemoryLog(), snapshot, 'copy'));
    await expect(restoring).rejects.toMatchObject({ name: 'LogFormatError' });
  }
});

test('a restore that is cut off at any write does not open, and can be made again from another file', async () => {
  const [file, other] = [await backedUp(), await backedUp({ b: 'other', head })];
  for (let writes = 1; ; writes++) {
    const log = new MemoryLog();
    let left = writes;
    const failing = {
      scan: (range) => log.scan(range),
      write: (changes) => (left-- > 0 ? log.write(changes) : Promise.reject(new Error('The power is cut.'))),
    };
    const cutOff = await withBackup(file, (snapshot) => restore(failing, snapshot, 'copy')).catch(() => true);
    if (!cutOff) return expect(writes).toBeGreaterThan(5);
    await expect(openStore(log)).rejects.toThrow('The restore of this log was interrupted');
    expect(await isVacant(log)).toBe(true);
    await withBackup(other, (snapshot) => restore(log, snapshot, 'copy'));
    expect((await log.scan(EVERYTHING)).map(([key]) => key)).toEqual(['b', 'head']);
  }
});

test('a backup that fails leaves the last one as it was, and nothing else', async () => {
  const file = await backedUp();
  const before = readFileSync(file);
  async function* broken() {
    yield [['a', 'new']];
    throw new Error('The engine has stopped.');
  }
  await expect(writeBackup(file, broken())).rejects.toThrow('The engine has stopped.');
  expect(readdirSync(join(file, '..'))).toEqual(['backup']);
  expect(readFileSync(file)).toEqual(before);
});
