import { once, setMaxListeners } from 'node:events';
import { createConnection, type Socket } from 'node:net';
import type { Snapshot } from '../../../storage/log.js';
import { AmendsError, messageOf } from '../../errors.js';
import { forward } from '../codec.js';
import type { Connection, Service } from '../service.js';
import { pipeName, socketPath, withShortPath } from './address.js';
import { readLine } from './read-line.js';
import { receiveSnapshot } from './snapshot.js';

const answerWithinMs = 30_000;

/** These wait for a run or for a pivot, which may rightly take any time. */
const patientMethods: readonly (keyof Service)[] = ['result', 'cancel'];

/** No socket, or one that a killed engine left behind. */
const nobodyListens: readonly unknown[] = ['ENOENT', 'ENOTDIR', 'ECONNREFUSED', 'ENOTSOCK'];

/** Connects to the engine that holds `dataDir`. Resolves to `undefined` if none is listening. */
export async function connectToControl(dataDir: string): Promise<Connection | undefined> {
  const probe = await dial(dataDir);
  if (!probe) return undefined;
  probe.destroy();

  const closed = new AbortController();
  // Each request under way listens, and Node would take more than ten for a leak.
  setMaxListeners(0, closed.signal);
  const unavailable = (what: string) => new AmendsError('UnavailableError', `The engine on ${dataDir} ${what}.`);

  const service = forward(async (request, { method, signal }) => {
    const socket = await dial(dataDir);
    if (!socket) throw unavailable('has stopped');
    const hangUp = () => socket.destroy();
    const stops = signal ? [signal, closed.signal] : [closed.signal];
    let silence = 'stopped before it answered';
    try {
      for (const stop of stops) {
        stop.throwIfAborted();
        stop.addEventListener('abort', hangUp);
      }
      if (!patientMethods.includes(method)) {
        socket.setTimeout(answerWithinMs, () => {
          silence = `did not answer within ${answerWithinMs / 1000} s`;
          hangUp();
        });
      }
      socket.write(`${request}\n`);
      const reply = await readLine(socket);
      if (reply !== undefined) return reply;
      for (const stop of stops) stop.throwIfAborted();
      throw unavailable(silence);
    } finally {
      for (const stop of stops) stop.removeEventListener('abort', hangUp);
      hangUp();
    }
  });

  return {
    service,
    close() {
      closed.abort(new AmendsError('ClosedError', `The connection to the engine on ${dataDir} is closed.`));
      return Promise.resolve();
    },
  };
}

/** A snapshot of the log of the engine that holds `dataDir`. Resolves to `undefined` if none is listening. */
export async function snapshotFromControl(
  dataDir: string,
): Promise<{ snapshot: Snapshot; close(): unknown } | undefined> {
  const socket = await dial(dataDir);
  socket?.setTimeout(answerWithinMs, () => socket.destroy());
  return socket && { snapshot: receiveSnapshot(socket, dataDir), close: () => socket.destroy() };
}

async function dial(dataDir: string): Promise<Socket | undefined> {
  try {
    if (process.platform === 'win32') return await open(await pipeName(dataDir));
    return await withShortPath(socketPath(dataDir), open);
  } catch (error) {
    const code = error instanceof Error && 'code' in error ? error.code : undefined;
    if (nobodyListens.includes(code)) return undefined;
    if (code === 'EACCES' || code === 'EPERM') {
      const message = `The data folder ${dataDir} belongs to another user. Run this command as its owner.`;
      throw new AmendsError('LogAccessError', message, { cause: error });
    }
    const message = `Cannot reach the engine on ${dataDir}: ${messageOf(error)}`;
    throw new AmendsError('UnavailableError', message, { cause: error });
  }
}

async function open(path: string): Promise<Socket> {
  const socket = createConnection(path);
  // Once connected, an error is followed by 'close', which is what the reader waits for.
  socket.on('error', () => undefined);
  await once(socket, 'connect');
  return socket;
}
