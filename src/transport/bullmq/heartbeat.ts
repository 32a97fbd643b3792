import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../errors.js';
import type { Warn } from '../remote/messages.js';
import { forThread } from './connections.js';
import { startHeartbeatLoop, type HeartbeatOptions } from './heartbeat-loop.js';

export interface Heartbeat {
  /** A thread can take seconds to load and connect on a busy machine. */
  started: Promise<void>;
  stop(): void;
}

/**
 * Keeps a worker's heartbeat on a thread of its own, so that a handler that blocks the event loop is not taken for a dead
 * process. Where no thread can start, as in a bundle, the main thread keeps it.
 */
export function startHeartbeat(options: HeartbeatOptions, warn: Warn): Heartbeat {
  let onStart!: () => void;
  const started = new Promise<void>((resolve) => (onStart = resolve));
  let stopped = false;
  let stop: (() => void) | undefined;
  const fallBack = (error: unknown) => {
    if (stopped) return;
    warn(`The heartbeat has no thread (${messageOf(error)}), so a handler that blocks the event loop may be retried.`);
    stop = startHeartbeatLoop(options, onStart);
  };
  try {
    const file = createRequire(import.meta.url).resolve('#heartbeat-thread');
    const workerData = { ...options, target: forThread(options.target) };
    const thread = new Worker(file, { workerData, execArgv: [] }).once('message', onStart).once('error', fallBack);
    thread.unref();
    stop = () => void thread.terminate();
  } catch (error) {
    fallBack(error);
  }
  return {
    started,
    stop() {
      stopped = true;
      stop?.();
    },
  };
}
