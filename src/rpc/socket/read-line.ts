import type { Socket } from 'node:net';

const NEWLINE = 0x0a;

/**
 * A connection carries one line each way. Resolves to the peer's line, or to `undefined` if the connection ends
 * first. A peer that sends more than `maxBytes` is cut off.
 */
export function readLine(socket: Socket, maxBytes = Infinity): Promise<string | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const collect = (chunk: Buffer) => {
      const end = chunk.indexOf(NEWLINE);
      const part = end === -1 ? chunk : chunk.subarray(0, end);
      size += part.length;
      if (size > maxBytes) {
        socket.destroy();
        return;
      }
      chunks.push(part);
      if (end === -1) return;
      // The socket keeps flowing, so that its end is still noticed.
      socket.off('data', collect);
      resolve(Buffer.concat(chunks).toString());
    };
    socket.on('data', collect);
    socket.once('close', () => resolve(undefined));
  });
}
