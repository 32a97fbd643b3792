import { once } from 'node:events';
import { createConnection, type Socket } from 'node:net';
import type { Snapshot } from '../../../storage/log.js';
import { withShortPath } from '../../../storage/short-path.js';
import { AmendsError, messageOf } from '../../errors.js';
import type { Call, Carrier, Liveness } from '../carrier.js';
import { pipeName, socketPath } from './address.js';
import { readLine } from './read-line.js';
import { receiveSnapshot } from './snapshot.js';

const TIMEOUT_MS = 30_000;

/** No socket, or one that a killed engine left behind. */
const NOBODY_LISTENS: readonly unknown[] = ['ENOENT', 'ENOTDIR', 'ECONNREFUSED', 'ENOTSOCK'];

/** Whether an engine holds `dataDir` and is taking requests. */
export async function isListening(dataDir: string): Promise<boolean> {
  const probe = await dial(dataDir);
  probe?.destroy();
  return probe !== undefined;
}

/** Carries each call over a connection of its own, to the engine that holds `dataDir`. */
export class SocketCarrier implements Carrier {
  readonly delivery = 'direct';
  readonly timeoutMs = TIMEOUT_MS;
  readonly closedMessage: string;
  /** A call has no socket while it is being dialled. */
  readonly #calls = new Map<Call, Socket | undefined>();

  constructor(private readonly dataDir: string) {
    this.closedMessage = `The connection to the engine on ${dataDir} is closed.`;
  }

  send(call: Call): void {
    this.#calls.set(call, undefined);
    this.#exchange(call).then(call.settle, call.settle);
  }

  forget(call: Call): void {
    this.#calls.get(call)?.destroy();
    this.#calls.delete(call);
  }

  mayHaveArrived(call: Call): boolean {
    return this.#calls.get(call) !== undefined;
  }

  /** An engine that has stopped closes its connections, but one that is frozen shows nothing. */
  check(): Liveness {
    return { state: 'silent', message: `The engine on ${this.dataDir} did not answer within ${TIMEOUT_MS / 1000} s.` };
  }

  async #exchange(call: Call): Promise<string> {
    const unavailable = (what: string) => new AmendsError('UnavailableError', `The engine on ${this.dataDir} ${what}.`);
    const socket = await dial(this.dataDir);
    if (!socket) throw unavailable('has stopped');
    if (this.#calls.has(call)) {
      this.#calls.set(call, socket);
      socket.write(`${call.request}\n`);
    } else socket.destroy();
    const answer = await readLine(socket);
    if (answer === undefined) throw unavailable('stopped before it answered');
    return answer;
  }
}

/** A snapshot of the log of the engine that holds `dataDir`. Resolves to `undefined` if none is listening. */
export async function snapshotFromSocket(
  dataDir: string,
): Promise<{ snapshot: Snapshot; close(): unknown } | undefined> {
  const socket = await dial(dataDir);
  socket?.setTimeout(TIMEOUT_MS, () => socket.destroy());
  return socket && { snapshot: receiveSnapshot(socket, dataDir), close: () => socket.destroy() };
}

async function dial(dataDir: string): Promise<Socket | undefined> {
  try {
    if (process.platform === 'win32') return await open(await pipeName(dataDir));
    return await withShortPath(socketPath(dataDir), open);
  } catch (error) {
    const code = error instanceof Error && 'code' in error ? error.code : undefined;
    if (NOBODY_LISTENS.includes(code)) return undefined;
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
