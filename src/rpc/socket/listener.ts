import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmod, lstat, mkdir, rename, rm } from 'node:fs/promises';
import { createServer, type Server, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import type { Log } from '../../../storage/log.js';
import { withShortPath } from '../../../storage/short-path.js';
import { systemClock } from '../../clock.js';
import { RpcServer } from '../server.js';
import type { Service } from '../service.js';
import { pipeName, socketPath } from './address.js';
import { readLine } from './read-line.js';
import { sendSnapshot, SNAPSHOT_REQUEST } from './snapshot.js';

/** Room for the largest input, however much its encoding swells it. */
const MAX_REQUEST_BYTES = 32 * 1024 * 1024;

/** How long `close` lets answers that are already written reach a slow reader. */
const FLUSH_MS = 1000;

/**
 * Lets the CLI reach the engine that holds `dataDir`. Call it with the log's lock held, and close it before the lock is
 * released: it replaces whatever socket is there, and removes it at the end.
 */
export async function listenOnSocket(service: Service, dataDir: string, log: Log): Promise<{ close(): Promise<void> }> {
  const rpc = new RpcServer(service, { delivery: 'direct', clock: systemClock });
  const sockets = new Set<Socket>();
  let accepted = 0;
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    void take(socket.unref(), String(++accepted), rpc, log);
  }).unref();
  // A failed accept, as when descriptors run out, costs one client its request. It must not end the application.
  server.on('error', () => undefined);

  const path = process.platform === 'win32' ? undefined : socketPath(dataDir);
  try {
    await (path === undefined ? listen(server, await pipeName(dataDir)) : listenPrivately(server, path));
  } catch (error) {
    server.close();
    throw error;
  }

  async function close(): Promise<void> {
    rpc.close();
    const closed = new Promise((resolve) => server.close(resolve));
    for (const socket of sockets) if (!socket.writableEnded) socket.destroy();
    const cutOff = setTimeout(() => sockets.forEach((socket) => socket.destroy()), FLUSH_MS);
    await closed;
    clearTimeout(cutOff);
    // A socket that stays behind is harmless: it refuses connections, and the next engine replaces it.
    if (path !== undefined) await rm(path, { force: true }).catch(() => undefined);
  }

  let closing: Promise<void> | undefined;
  return { close: () => (closing ??= close()) };
}

async function listenPrivately(server: Server, path: string): Promise<void> {
  const folder = dirname(path);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  if (!(await lstat(folder)).isDirectory()) throw new Error(`${folder} is a link, so it cannot be kept private.`);
  // A folder that was copied or restored may have come back with a wider mode.
  await chmod(folder, 0o700);
  // Node unlinks the name it bound when it closes, and by then a short path may lead elsewhere. So bind a throwaway name.
  const bound = join(folder, randomBytes(4).toString('hex'));
  await withShortPath(bound, (shortPath) => listen(server, shortPath));
  await rename(bound, path);
}

async function listen(server: Server, path: string): Promise<void> {
  // Without `exclusive`, a cluster worker would have its primary bind the socket.
  await once(server.listen({ path, exclusive: true }), 'listening');
}

async function take(socket: Socket, key: string, rpc: RpcServer, log: Log): Promise<void> {
  socket.once('close', () => rpc.withdraw(key));
  // An error means that the client went away, and 'close' follows.
  socket.on('error', () => undefined);
  const request = await readLine(socket, MAX_REQUEST_BYTES);
  if (request === undefined) return;
  if (request === SNAPSHOT_REQUEST) return sendSnapshot(log.snapshot(), socket);
  rpc.receive(key, request, (answer) => {
    if (socket.writable) socket.end(`${answer}\n`);
  });
}
