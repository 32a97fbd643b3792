import { send, withQuery } from './api.js';

const RECONNECT_DELAY_MS = 2000;
/** The server says something every ten seconds. */
const SILENCE_TIMEOUT_MS = 25_000;

export interface Listener {
  /** A reset may mean another coordinator, with other workflows. */
  onChange(isReset: boolean): void;
  onConnection(connected: boolean): void;
}

/** Follows the server's events until `stop` aborts. It reads them itself, because an EventSource cannot send a token. */
export async function follow(run: string | undefined, listener: Listener, stop: AbortSignal): Promise<void> {
  const isStopped = () => stop.aborted;
  while (!isStopped()) {
    const connection = new AbortController();
    const hangUp = () => connection.abort();
    let watchdog = setTimeout(hangUp, SILENCE_TIMEOUT_MS);
    stop.addEventListener('abort', hangUp);
    try {
      const { body } = await send(withQuery('api/events', { run }), { signal: connection.signal });
      const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
      for (let text; (text = (await reader?.read())?.value) !== undefined;) {
        clearTimeout(watchdog);
        watchdog = setTimeout(hangUp, SILENCE_TIMEOUT_MS);
        listener.onConnection(true);
        // Whatever an event says, the page reads afresh. A comment has no letters.
        if (/\w/.test(text)) listener.onChange(text.includes('event: reset\n'));
      }
    } catch {
      // However it ended, the next connection begins with a reset.
    }
    clearTimeout(watchdog);
    stop.removeEventListener('abort', hangUp);
    if (isStopped()) return;
    listener.onConnection(false);
    await new Promise((resolve) => setTimeout(resolve, RECONNECT_DELAY_MS));
  }
}

const MIN_REST_MS = 400;
/** Reading may take at most one part in this many of the coordinator's time. */
const TIME_SHARE_DIVISOR = 10;

/** Runs `work` on request, one at a time, resting longer after a slow turn. */
export class Throttle {
  #wanted = false;
  #busy = false;
  #rest: number | undefined;
  #urgent = false;

  constructor(private readonly work: () => Promise<void>) {}

  soon(): void {
    this.#wanted = true;
    if (!this.#busy && this.#rest === undefined) void this.#run();
  }

  /** For what the reader has just done, which must not wait. */
  now(): void {
    clearTimeout(this.#rest);
    this.#rest = undefined;
    this.#urgent = this.#busy;
    this.soon();
  }

  async #run(): Promise<void> {
    [this.#wanted, this.#busy] = [false, true];
    const began = performance.now();
    await this.work();
    this.#busy = false;
    if (this.#urgent) this.now();
    else this.#restFor(Math.max(MIN_REST_MS, (performance.now() - began) * (TIME_SHARE_DIVISOR - 1)));
  }

  #restFor(durationMs: number): void {
    const rested = () => {
      this.#rest = undefined;
      if (this.#wanted) this.soon();
    };
    this.#rest = window.setTimeout(rested, durationMs);
  }
}
