import { randomUUID } from 'node:crypto';
import { systemClock as clock, type Cancel } from '../clock.js';
import { plain } from './json/plain.js';
import type { Changes, Queries } from '../rpc/queries.js';
import { Problem } from './problem.js';

export interface StreamLimits {
  maxStreams: number;
  /** Milliseconds from one batch of events to the next, in which the changes to a run merge. */
  pollDelayMs: number;
  /** Milliseconds after which a reader that takes nothing is cut off. */
  readerTimeoutMs: number;
}

/**
 * Server-sent events. A stream asks for changes only when its reader has taken the last, so nothing piles up here for
 * one that is slow. The coordinator keeps a bounded number meanwhile, and then says that some were missed.
 */
export class EventStreams {
  #open = 0;

  constructor(private readonly limits: StreamLimits = { maxStreams: 256, pollDelayMs: 100, readerTimeoutMs: 60_000 }) {}

  open(queries: Queries, request: Request, run: string | undefined): Response {
    const headers = { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' };
    if (request.method === 'HEAD') return new Response(null, { headers });
    const { maxStreams, pollDelayMs, readerTimeoutMs } = this.limits;
    if (this.#open >= maxStreams) throw new Problem(429, `${maxStreams} streams of events are open already.`);

    const watcher = randomUUID();
    let turn = 0;
    let over = false;
    let stopWaiting: Cancel | undefined;
    const release = () => {
      if (!over) this.#open--;
      over = true;
      stopWaiting?.();
    };
    const isOver = () => over;
    const awaitReader = (stream: ReadableStreamDefaultController) => {
      const cutOff = () => {
        release();
        stream.close();
      };
      stopWaiting = clock.after(readerTimeoutMs, cutOff, { background: true });
    };

    this.#open++;
    const source = {
      start: awaitReader,
      async pull(stream: ReadableStreamDefaultController<Uint8Array>) {
        stopWaiting?.();
        if (turn > 0) await new Promise<void>((resolve) => clock.after(pollDelayMs, resolve));
        // The reader comes back by itself, and is then told what is wrong.
        const changes = isOver() ? undefined : await queries.changes({ watcher, turn: turn++, run }).catch(() => null);
        if (isOver()) return;
        if (!changes) {
          release();
          stream.close();
          return;
        }
        stream.enqueue(Buffer.from(eventsOf(changes)));
        awaitReader(stream);
      },
      cancel: release,
    };
    return new Response(new ReadableStream(source, { highWaterMark: 0 }), { headers });
  }
}

function eventsOf({ missed, runs, progress }: Changes): string {
  const event = (name: string, data: unknown) => `event: ${name}\ndata: ${JSON.stringify(plain(data))}\n\n`;
  const events = [
    ...(missed ? [event('reset', {})] : []),
    ...runs.map((run) => event('run', run)),
    ...progress.map((news) => event('progress', news)),
  ];
  // A comment keeps proxies from closing a quiet stream, and shows a reader that has vanished.
  return events.join('') || ':\n\n';
}
