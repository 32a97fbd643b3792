import { constants } from 'node:os';
import { systemClock } from '../clock.js';
import { exitCodes } from './exit-codes.js';
import type { Terminal } from './terminal.js';

/**
 * What a worker and a coordinator together may take to close once the grace is over. With the default grace, that is
 * within the 30 s that Kubernetes allows.
 */
const CLOSE_TIMEOUT_MS = 15_000;

/** Under npm one Ctrl-C arrives twice: from the terminal, and forwarded by npm. */
const ECHO_MS = 500;

const signals = ['SIGINT', 'SIGTERM'] as const;

export type StopSignal = (typeof signals)[number];

/** The shell's convention for a process that a signal cut short. */
export function exitCodeFor(signal: StopSignal): number {
  return 128 + constants.signals[signal];
}

/** For a command with nothing to drain. The reason is the signal's name. A second signal ends the process at once. */
export function abortAtSignal(): AbortSignal {
  const stop = new AbortController();
  onFirstSignal((signal) => stop.abort(signal));
  return stop.signal;
}

/**
 * Resolves at the first SIGINT or SIGTERM, and keeps the process alive meanwhile. From then on the process has the grace
 * and a fixed time to finish, and a second signal ends it at once.
 */
export function stopSignal(terminal: Terminal, graceMs: number): Promise<StopSignal> {
  const limitMs = graceMs + CLOSE_TIMEOUT_MS;
  setInterval(() => undefined, 2 ** 30);
  return new Promise((resolve) => {
    onFirstSignal((signal) => {
      terminal.note(`${signal}: letting executing steps finish. Send it again to stop at once.`);
      systemClock.after(limitMs, () => {
        terminal.note(`Still not closed after ${limitMs / 1000} s, so stopping now. The log is intact.`);
        process.exit(exitCodes.error);
      });
      resolve(signal);
    });
  });
}

function onFirstSignal(stop: (signal: StopSignal) => void): void {
  let firstAt: number | undefined;
  for (const signal of signals) {
    process.on(signal, () => {
      if (firstAt === undefined) {
        firstAt = performance.now();
        stop(signal);
      } else if (performance.now() - firstAt > ECHO_MS) process.exit(exitCodeFor(signal));
    });
  }
}
