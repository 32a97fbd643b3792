import { randomUUID } from 'node:crypto';
import { systemClock as clock, type Cancel } from '../clock.js';
import { startOfPlainJson } from './json/plain.js';
import type { Changes, Queries } from '../rpc/queries.js';
import { Problem } from './problem.js';

/** Of the progress in one batch of events. In the place of any more, the reader is told to read everything afresh. */
const MAX_PROGRESS_BYTES = 1024 * 1024;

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
  const event = (name: string, json: string) => `event: ${name}\ndata: ${json}\n\n`;
  const events = runs.map((run) => event('run', JSON.stringify(run)));
  let bytesLeft = MAX_PROGRESS_BYTES;
  for (const news of progress) {
    const { json } = startOfPlainJson(news, bytesLeft);
    if ((bytesLeft -= json.length) < 0) break;
    events.push(event('progress', json.toString()));
  }
  if (missed || bytesLeft < 0) events.unshift(event('reset', '{}'));
  // A comment keeps proxies from closing a quiet stream, and shows a reader that has vanished.
  return events.join('') || ':\n\n';
}
