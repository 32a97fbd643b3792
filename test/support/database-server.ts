import { execFile, execFileSync, spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import { chown, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Programs } from './find-databases.js';
import { onFreePort, takingTurns } from './own-server.js';

export { host } from './own-server.js';

/** A server of the caller's own, on a free loopback port. Its data outlives everything but `close`. */
export interface DatabaseServer {
  port: number;
  /** Shuts it down in good order, ending its connections. */
  stop(): Promise<void>;
  /** Ends it without warning, so that its next start is a crash recovery. */
  kill(): Promise<void>;
  /** Starts it again on the same port, and resolves once it takes connections. */
  start(): Promise<void>;
  /** `kill`, then `start`. */
  restart(): Promise<void>;
  /** Kills it and deletes its data. */
  close(): Promise<void>;
}

export interface Recipe {
  name: string;
  programs: Programs;
  /** Absent for a server that has no data to make. */
  createArgs?(folder: string): string[];
  serveArgs(folder: string, port: number): string[];
  /** Its own log, not a ping, says that it is up: a ping could be answered by somebody else's server. */
  readyWhen: RegExp;
  signals: { stop: NodeJS.Signals; kill: NodeJS.Signals };
}

type End = (signal: NodeJS.Signals) => Promise<void>;

export async function startDatabaseServer(recipe: Recipe): Promise<DatabaseServer> {
  const folder = await mkdtemp(join(tmpdir(), `amends-${recipe.name}-`));
  const user = unprivilegedUser();
  if (user) await chown(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { PATH: `${process.env.PATH}:/usr/sbin`, LC_ALL: 'C' } };

  let port: number;
  let end: End | undefined;
  const removeNow = () => {
    void end?.(recipe.signals.kill);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  const remove = async () => {
    process.off('exit', removeNow);
    await rm(folder, { recursive: true, force: true });
  };
  const launchOn = (on: number) => launch(recipe, recipe.serveArgs(folder, on), options);
  process.once('exit', removeNow);
  try {
    if (recipe.createArgs) await promisify(execFile)(recipe.programs.create, recipe.createArgs(folder), options);
    [port, end] = await onFreePort(launchOn);
  } catch (error) {
    await remove();
    throw error;
  }

  let closed = false;
  const inTurn = takingTurns();
  const endWith = (signal: NodeJS.Signals) => async () => {
    await end?.(signal);
    end = undefined;
  };
  const kill = endWith(recipe.signals.kill);
  const start = async () => {
    if (closed) throw new Error(`This ${recipe.name} has been closed.`);
    end ??= await launchOn(port);
  };

  return {
    port,
    stop: inTurn(endWith(recipe.signals.stop)),
    kill: inTurn(kill),
    start: inTurn(start),
    restart: inTurn(() => kill().then(start)),
    close: inTurn(() => {
      closed = true;
      return kill().then(remove);
    }),
  };
}

async function launch({ name, programs, readyWhen }: Recipe, args: string[], options: object): Promise<End> {
  const server = spawn(programs.serve, args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
  const ended = new Promise((resolve) => server.once('close', resolve));
  await new Promise<void>((resolve, reject) => {
    let log = '';
    const read = (chunk: Buffer) => {
      log += chunk.toString();
      if (!readyWhen.test(log)) return;
      server.stderr.off('data', read).resume();
      resolve();
    };
    server.stderr.on('data', read);
    server.once('error', reject);
    server.once('close', () => reject(new Error(`${name} did not start:\n${log}`)));
  });
  return async (signal) => {
    server.kill(signal);
    await ended;
  };
}

/** None of the servers runs as root. */
function unprivilegedUser() {
  if (process.getuid?.() !== 0) return undefined;
  const idOf = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: idOf('-u'), gid: idOf('-g') };
}
