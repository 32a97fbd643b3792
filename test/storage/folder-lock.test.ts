import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { test } from 'vitest';
import { openLog } from '../../src/runtime/log-place.js';

const holder = join(import.meta.dirname, 'folder-holder.js');
const LOCKED = /^LogLockedError: Another .* is already using the log in/;

/** A data folder, and ways to try it. Whatever holds it is ended with the test. */
function place({ onTestFinished }, name = 'data') {
  const root = mkdtempSync(join(tmpdir(), 'amends-test-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const dataDir = join(root, name);
  const started = async (party, end) => {
    const ended = once(party, 'exit');
    const kill = () => (end(), ended);
    onTestFinished(kill);
    return { party, kill, outcome: (await once(party, 'message'))[0] };
  };
  return {
    root,
    dataDir,
    async open() {
      const log = await openLog({ dataDir });
      onTestFinished(() => log.close());
      return log;
    },
    inProcess(as = 'log') {
      const child = fork(holder, [JSON.stringify({ dataDir, as })], { execArgv: [] });
      return started(child, () => child.kill('SIGKILL'));
    },
    inThread(as = 'log') {
      const thread = new Worker(holder, { workerData: { dataDir, as }, execArgv: [] });
      return started(thread, () => thread.terminate());
    },
  };
}

test.concurrent(
  'a thread is refused, and its try lets no process in, of this release or the first',
  async (context) => {
    const { open, inThread, inProcess } = place(context);
    const log = await open();
    context.expect((await inThread()).outcome).toMatch(/^LogLockedError: Another thread/);
    context.expect((await inProcess()).outcome).toMatch(LOCKED);
    context.expect((await inProcess('level')).outcome).toBe('LEVEL_LOCKED');
    await context.expect(log.write([['a', '1']])).resolves.toBeUndefined();
  },
);

test.concurrent('a second copy of the package in this thread is refused', async (context) => {
  const { open, dataDir } = place(context);
  await open();
  const built = await import('../../dist/src/runtime/log-place.js');
  await context.expect(built.openLog({ dataDir })).rejects.toThrow('Another engine in this process');
});

test.concurrent.for([
  ['a short path', 'data'],
  ['a path too long for a socket', 'long'.repeat(40)],
])('the lock outlasts a copy of the log that its own process makes, at %s', async ([, name], context) => {
  const { open, inProcess, dataDir, root } = place(context, name);
  await open();
  cpSync(join(dataDir, 'log'), join(root, 'copy'), { recursive: true });
  readFileSync(join(dataDir, 'log', 'LOCK'));
  context.expect((await inProcess()).outcome).toMatch(LOCKED);
});

test.concurrent('a folder that can hold no socket opens, and on Linux is locked all the same', async (context) => {
  const { open, inProcess, dataDir } = place(context);
  mkdirSync(dataDir);
  writeFileSync(join(dataDir, 'control'), '');
  await open();
  if (process.platform === 'linux') readFileSync(join(dataDir, 'log', 'LOCK'));
  context.expect((await inProcess()).outcome).toMatch(LOCKED);
});

test.concurrent.for(['inProcess', 'inThread'])('%s, the lock ends with its holder', async (where, context) => {
  const { open, dataDir, [where]: hold } = place(context);
  const { party, kill, outcome } = await hold();
  context.expect(outcome).toBe('opened');
  party.kill?.('SIGSTOP');
  await context.expect(open()).rejects.toMatchObject({ name: 'LogLockedError' });
  await kill();
  await (await open()).close();
  context.expect(readdirSync(join(dataDir, 'control'))).toEqual([]);
});

test.concurrent('of several that try at once after a crash, one gets the folder', async (context) => {
  const { inProcess, inThread } = place(context);
  await (await inProcess()).kill();
  const tries = await Promise.all([inThread(), inThread(), inThread(), inProcess()]);
  const locked = context.expect.stringMatching(LOCKED);
  context.expect(tries.map(({ outcome }) => outcome).sort()).toEqual([locked, locked, locked, 'opened']);
});

test.concurrent('the first release keeps this one out, by its lock or by its socket', async (context) => {
  const { open, inProcess, dataDir } = place(context);
  const { kill } = await inProcess('level');
  await context.expect(open()).rejects.toMatchObject({ name: 'LogLockedError' });
  await kill();
  const server = createServer().listen(join(dataDir, 'control', 'socket'));
  context.onTestFinished(() => void server.close());
  await context.expect(open()).rejects.toMatchObject({ name: 'LogLockedError' });
});

test.concurrent('once a program has got past both locks, no write is acknowledged', async (context) => {
  const { open, inProcess, dataDir } = place(context);
  const log = await open();
  await log.write([['a', '1']]);
  readFileSync(join(dataDir, 'log', 'LOCK'));
  context.expect((await inProcess('level')).outcome).toBe('opened');
  await context.expect(log.write([['b', '2']])).rejects.toThrow('Another program has opened or replaced the log');
});

test.concurrent('once the folder has been replaced by a copy of itself, no write is acknowledged', async (context) => {
  const { open, dataDir, root } = place(context);
  const log = await open();
  cpSync(join(dataDir, 'log'), join(root, 'copy'), { recursive: true });
  rmSync(join(dataDir, 'log'), { recursive: true });
  renameSync(join(root, 'copy'), join(dataDir, 'log'));
  await context.expect(log.write([['a', '1']])).rejects.toThrow('Another program has opened or replaced the log');
});

test.concurrent('a write needs no new descriptor, of which a busy process may have none left', async (context) => {
  const { dataDir } = place(context);
  const program = `
    import { openSync } from 'node:fs';
    import { openLog } from '${new URL('../../dist/src/runtime/log-place.js', import.meta.url)}';
    const log = await openLog({ dataDir: process.argv[1] });
    const { stdout } = process;
    try {
      for (;;) openSync('/dev/null');
    } catch {}
    stdout.write(await log.write([['a', '1']]).then(() => 'written', String));`;
  const limited = ['-c', 'ulimit -n 256 && exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', program];
  context.expect((await promisify(execFile)('sh', [...limited, dataDir])).stdout).toBe('written');
});
