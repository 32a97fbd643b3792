// A leader sends its heartbeat from the event loop, which a handler may block. A standby would take over, run the same
// handler, and be deposed in its turn. So a thread sends the heartbeat while the loop is blocked, and only then: it must
// not vouch for a leader that is cut off, and a process that is frozen or killed takes the thread with it.

import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import type { DriverDefaults } from './driver.js';

const TICK_MS = 100;
/** For how long the loop may be blocked by code that is no handler, or that has a shorter timeout. */
const MIN_ALLOWANCE_MS = 10_000;
const MAX_ALLOWANCE_MS = 2 ** 31 - 1;

/** The cells that the two threads share. The first three only count. */
export const CELL = { ticks: 0, beats: 1, handlers: 2, allowanceMs: 3 } as const;

export interface HeartbeatTarget {
  url: string;
  driverDefaults: DriverDefaults;
  log: string;
  epoch: string;
}

export interface HeartbeatThreadData extends HeartbeatTarget {
  cells: Int32Array;
}

export class HeartbeatThread {
  readonly #cells = new Int32Array(new SharedArrayBuffer(4 * Int32Array.BYTES_PER_ELEMENT));
  /** How many handlers are executing, by their timeout. */
  readonly #timeouts = new Map<number, number>();
  readonly #tickTimer = setInterval(() => Atomics.add(this.#cells, CELL.ticks, 1), TICK_MS).unref();
  readonly #thread: Worker | undefined;

  constructor({ url, driverDefaults, log, epoch }: HeartbeatTarget, warn?: (message: string) => void) {
    const onTrouble = (why: unknown) =>
      warn?.(
        'The heartbeat thread of this leader does not work, so a handler that blocks the event loop may cost it the ' +
          `lead. ${why instanceof Error ? why.message : String(why)}`,
      );
    this.#publishAllowance();
    try {
      const file = createRequire(import.meta.url).resolve('#leader-heartbeat-thread');
      const workerData: HeartbeatThreadData = { url, driverDefaults, log, epoch, cells: this.#cells };
      this.#thread = new Worker(file, { workerData, execArgv: [] }).on('message', onTrouble).on('error', onTrouble);
      this.#thread.unref();
    } catch (error) {
      // Its message would quote the function's source, which may hold the password.
      const isUncloneable = (error as Error).name === 'DataCloneError';
      onTrouble(isUncloneable ? 'pg.defaults holds a function, which cannot go to a thread.' : error);
    }
  }

  /** The event loop has sent a heartbeat itself. */
  noteBeat(): void {
    Atomics.add(this.#cells, CELL.beats, 1);
  }

  /** Nothing tells which handler blocks the loop, so the longest timeout counts. After it, the loop counts as hung. */
  allowBlocking(timeoutMs: number): () => void {
    this.#count(timeoutMs, 1);
    return () => this.#count(timeoutMs, -1);
  }

  stop(): void {
    clearInterval(this.#tickTimer);
    void this.#thread?.terminate();
  }

  #count(timeoutMs: number, change: number): void {
    Atomics.add(this.#cells, CELL.handlers, 1);
    const before = this.#timeouts.get(timeoutMs) ?? 0;
    const after = before + change;
    if (after === 0) this.#timeouts.delete(timeoutMs);
    else this.#timeouts.set(timeoutMs, after);
    if (before === 0 || after === 0) this.#publishAllowance();
  }

  #publishAllowance(): void {
    const allowanceMs = Math.max(MIN_ALLOWANCE_MS, ...this.#timeouts.keys());
    Atomics.store(this.#cells, CELL.allowanceMs, Math.min(allowanceMs, MAX_ALLOWANCE_MS));
  }
}
