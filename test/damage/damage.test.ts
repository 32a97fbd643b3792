import { execFile } from 'node:child_process';
import { cp, mkdtemp, readdir, readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { openEngine } from 'amends';
import { Level } from 'level';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { workflowWith } from './workflow.js';

const RUNS = 120;
const ids = Array.from({ length: RUNS }, (_, n) => `run${n}`);
const workflow = workflowWith();
let scratch, original, truth;
let copies = 0;

/** All that a data folder has to say, or the error that it gives instead. */
async function look(dataDir) {
  let engine;
  try {
    engine = await openEngine({ workflows: [workflow], dataDir });
    return {
      list: await engine.list({ limit: RUNS }),
      histories: await Promise.all(ids.map((id) => engine.run(id).history())),
    };
  } catch (error) {
    return error;
  } finally {
    await engine?.close();
  }
}

async function copy() {
  const dataDir = join(scratch, `copy${++copies}`);
  await cp(join(original, 'log'), join(dataDir, 'log'), { recursive: true });
  return dataDir;
}

/** A copy in which the one file that matches has been changed, or deleted if `change` returns nothing. */
async function spoil(pattern, change) {
  const dataDir = await copy();
  const [name] = (await readdir(join(dataDir, 'log'))).filter((file) => pattern.test(file));
  const path = join(dataDir, 'log', name);
  const changed = change(await readFile(path));
  await (changed ? writeFile(path, changed) : rm(path));
  return dataDir;
}

const flip = (share) => (bytes) => {
  const at = Math.floor(share * bytes.length);
  bytes[at] ^= 1 << (at % 8);
  return bytes;
};
const cut = (share) => (bytes) => bytes.subarray(0, Math.floor(share * bytes.length));
const zero = (share) => (bytes) =>
  bytes.fill(0, Math.floor(share * bytes.length), Math.min(bytes.length, Math.floor(share * bytes.length) + 512));

beforeAll(async () => {
  scratch = await mkdtemp(join(tmpdir(), 'amends-damage-'));
  original = join(scratch, 'original');
  // Opening again moves the first runs into a table, and leaves the rest in the write-ahead log, over several blocks.
  for (const part of [ids.slice(0, 40), ids.slice(40)]) {
    const engine = await openEngine({ workflows: [workflow], dataDir: original });
    for (const id of part) {
      const n = ids.indexOf(id);
      const run = await engine.start(workflow, { n }, { id });
      if (n % 5 > 0) await run.result();
      else while ((await run.status()) !== 'waiting');
    }
    await engine.close();
  }
  truth = await look(await copy());
});

afterAll(() => rm(scratch, { recursive: true, force: true }));

test('a plain copy of the folder says the same', async () => {
  expect(truth.list).toHaveLength(RUNS);
  expect(await look(await copy())).toEqual(truth);
});

describe.each([
  ['the write-ahead log', /^\d+\.log$/],
  ['a table', /\.ldb$/],
  ['the manifest', /^MANIFEST/],
])('%s', (_name, pattern) => {
  const shares = [0, 0.13, 0.29, 0.5, 0.71, 0.9, 0.97, 0.999];

  test.each([
    ['with a bit flipped', flip],
    ['cut short', cut],
    ['with a stretch of zeros', zero],
  ])('%s is refused or recovered whole, also at a second try', async (_how, change) => {
    let refusals = 0;
    for (const share of shares) {
      const dataDir = await spoil(pattern, change(share));
      for (const seen of [await look(dataDir), await look(dataDir)]) {
        if (seen instanceof Error) refusals++;
        expect(seen).toEqual(seen instanceof Error ? expect.objectContaining({ name: 'LogDamagedError' }) : truth);
      }
    }
    expect(refusals).toBeGreaterThan(0);
  });

  test('deleted is refused', async () => {
    expect(await look(await spoil(pattern, () => undefined))).toMatchObject({ name: 'LogDamagedError' });
  });
});

test('a folder that has lost its CURRENT file is not taken for a new one', async () => {
  expect(await look(await spoil(/^CURRENT$/, () => undefined))).toMatchObject({ name: 'LogDamagedError' });
});

test('nor is one that has lost its SYNCED file as well, and its tables are left alone', async () => {
  const dataDir = await spoil(/^CURRENT$/, () => undefined);
  await rm(join(dataDir, 'log', 'SYNCED'));
  const tables = async () => (await readdir(join(dataDir, 'log'))).filter((name) => name.endsWith('.ldb'));
  const before = await tables();
  expect(await look(dataDir)).toMatchObject({ name: 'LogDamagedError' });
  expect(await tables()).toEqual(before);
});

test('a folder that has lost its FORMAT file says the same', async () => {
  expect(await look(await spoil(/^FORMAT$/, () => undefined))).toEqual(truth);
});

test('a table that cannot be read is refused by its name', async () => {
  const dataDir = await copy();
  await symlink('000999.ldb', join(dataDir, 'log', '000999.ldb'));
  expect(await look(dataDir)).toMatchObject({ name: 'LogAccessError', message: expect.stringContaining('000999.ldb') });
});

test('the torn end of a write that was never synced is dropped', async () => {
  const dataDir = await spoil(/^\d+\.log$/, (bytes) => Buffer.concat([bytes, bytes.subarray(0, 30)]));
  expect(await look(dataDir)).toEqual(truth);
});

test('a damaged table that is not in use does no harm', async () => {
  const dataDir = await copy();
  const [table] = (await readdir(join(dataDir, 'log'))).filter((name) => name.endsWith('.ldb'));
  await writeFile(join(dataDir, 'log', '000999.ldb'), flip(0.5)(await readFile(join(dataDir, 'log', table))));
  expect(await look(dataDir)).toEqual(truth);
});

test('a log that was cut short opens once its owner accepts the loss', async () => {
  const dataDir = await spoil(/^\d+\.log$/, cut(0.5));
  expect((await look(dataDir)).message).toMatch(/cut short.*delete its SYNCED file/);
  await rm(join(dataDir, 'log', 'SYNCED'));
  const engine = await openEngine({ workflows: [workflow], dataDir });
  expect(await engine.run('run41').history()).toEqual(truth.histories[41]);
  await engine.close();
});

// Rot that sets in under a running engine is copied into sound tables by LevelDB's compaction.
test.each([
  ['a changed record', 'r', (db, [key, value]) => db.put(key, value.replace('"at":1', '"at":2'))],
  ['a lost record of an unfinished run', 'r000000001000001', (db, [key]) => db.del(key)],
  ['the lost end of an ended run', 'r000000002000002', (db, [key]) => db.del(key)],
  ['a lost entry in the index of unfinished runs', 'u', (db, [key]) => db.del(key)],
  ['a lost summary', 's', (db, [key]) => db.del(key)],
])('%s inside a sound table is refused', async (_name, from, change) => {
  const dataDir = await copy();
  const db = new Level(join(dataDir, 'log'));
  await change(db, (await db.iterator({ gte: from, limit: 1 }).all())[0]);
  await db.close();
  expect(await look(dataDir)).toMatchObject({ name: 'LogDamagedError' });
});

// A limit on the size of files makes a write fail part-way, as a full disk does, and needs no privileges.
test.each([20, 47, 90])(
  'with room for %i blocks, the engine stops with a clear error and loses nothing',
  async (blocks) => {
    const dataDir = join(scratch, `full${blocks}`);
    const script = join(import.meta.dirname, 'fill-disk.js');
    const command = ['-c', `ulimit -f ${blocks} && exec "$@"`, 'sh', process.execPath, script, dataDir];
    const lines = (await promisify(execFile)('sh', command)).stdout.trim().split('\n');
    expect(lines.slice(-2)).toEqual([
      expect.stringMatching(/^failed LogAccessError: .*could not be written/),
      'refused LogAccessError',
    ]);

    const calls = lines.filter((line) => line.startsWith('called')).map((line) => line.slice('called '.length));
    const started = lines.filter((line) => line.startsWith('started')).map((line) => line.slice('started '.length));
    expect(started.length).toBeGreaterThan(2);
    const engine = await openEngine({ workflows: [workflow], dataDir });
    const dispatched = [];
    for (const id of started) {
      expect(await engine.run(id).result()).toMatchObject({ status: 'committed' });
      const history = await engine.run(id).history();
      dispatched.push(
        ...history
          .filter(({ type, attempt }) => type === 'dispatched' && attempt === 1)
          .map(({ step }) => `${id} ${step}`),
      );
    }
    expect(dispatched).toEqual(expect.arrayContaining(calls));
    await engine.close();
  },
);
