import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmod, lstat, mkdir, rename, rm } from 'node:fs/promises';
import { createServer, type Server, type Socket } from 'node:net';
import { dirname, join } from 'node:path';
import type { Log } from '../../../storage/log.js';
import { serve } from '../codec.js';
import type { Service } from '../service.js';
import { pipeName, socketPath, withShortPath } from './address.js';
import { readLine } from './read-line.js';
import { sendSnapshot, SNAPSHOT_REQUEST } from './snapshot.js';

/** Room for the largest input, however much its encoding swells it. */
const maxRequestBytes = 32 * 1024 * 1024;

/** How long `close` lets answers that are already written reach a slow reader. */
const flushMs = 1000;

/**
 * Lets the CLI reach the engine that holds `dataDir`. Call it with the log's lock held, and close it before the lock is
 * released: it replaces whatever socket is there, and removes it at the end.
 */
export async function listenForControl(
  service: Service,
  dataDir: string,
  log: Log,
): Promise<{ close(): Promise<void> }> {
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    void answer(service, log, socket.unref());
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
    const closed = new Promise((resolve) => server.close(resolve));
    for (const socket of sockets) if (!socket.writableEnded) socket.destroy();
    const cutOff = setTimeout(() => sockets.forEach((socket) => socket.destroy()), flushMs);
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

async function answer(service: Service, log: Log, socket: Socket): Promise<void> {
  const hungUp = new AbortController();
  socket.once('close', () => hungUp.abort());
  // An error means that the client went away, and 'close' follows.
  socket.on('error', () => undefined);
  const request = await readLine(socket, maxRequestBytes);
  if (request === undefined) return;
  if (request === SNAPSHOT_REQUEST) return sendSnapshot(log.snapshot(), socket);
  const reply = await serve(service, request, hungUp.signal);
  if (socket.writable) socket.end(`${reply}\n`);
}
