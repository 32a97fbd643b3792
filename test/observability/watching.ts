import { defineWorkflow } from 'amends';
import { pino } from 'pino';
import { z } from 'zod';

export const quickly = { attempts: 3, delay: 1, maxDelay: 5 };

export const flow = (plan, options = {}) => defineWorkflow({ name: 'flow', input: z.any(), plan, ...options });

/** A real pino, and the lines that it has written. */
export function recordedLog(level = 'debug') {
  const raw = [];
  const logger = pino({ level, base: null, timestamp: false }, { write: (line) => raw.push(line) });
  const lines = (msg) => raw.map((line) => JSON.parse(line)).filter((line) => msg === undefined || line.msg === msg);
  return { logger, raw, lines };
}

/** A handler waits at it until the test lets it go on. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { opened, open };
}
