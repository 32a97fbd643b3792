// A snapshot over the local socket: one line of JSON for each page, and a last line that says how it ended.

import type { Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import type { Snapshot } from '../../../storage/log.js';
import { isPage, lineOfPage, linesOf, pageIn } from '../../../storage/page-lines.js';
import { AmendsError, errorNames, messageOf } from '../../errors.js';

export const SNAPSHOT_REQUEST = 'snapshot';

interface Ending {
  error?: { name: string; message: string };
}

/** It reads the log no faster than the other end takes it. */
export async function sendSnapshot(snapshot: Snapshot, socket: Socket): Promise<void> {
  async function* lines() {
    const ending: Ending = {};
    try {
      for await (const page of snapshot) yield* lineOfPage(page);
    } catch (error) {
      ending.error = { name: (error as Error).name, message: messageOf(error) };
    }
    yield `${JSON.stringify(ending)}\n`;
  }
  // It fails only if the other end has gone.
  await pipeline(lines, socket).catch(() => undefined);
}

export async function* receiveSnapshot(socket: Socket, dataDir: string): Snapshot {
  let ending: Ending | undefined;
  try {
    socket.write(`${SNAPSHOT_REQUEST}\n`);
    for await (const line of linesOf(socket)) {
      if (isPage(line)) yield pageIn(line);
      else ending = JSON.parse(line.toString()) as Ending;
    }
  } catch {
    // A connection that breaks is one that ends without its last line.
  }
  if (!ending)
    throw new AmendsError('UnavailableError', `The engine on ${dataDir} stopped before the backup was complete.`);
  const { error } = ending;
  if (error) throw new AmendsError(errorNames.find((name) => name === error.name) ?? 'LogAccessError', error.message);
}
