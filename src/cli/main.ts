#!/usr/bin/env node
import { inspect } from 'node:util';
import { atMost, systemClock } from '../clock.js';
import { flushSpans } from '../observability/trace.js';
import { exitCodes } from './exit-codes.js';
import { runProgram } from './program.js';
import { Terminal } from './terminal.js';
import { describeUsersError, isOwnFault } from './users-error.js';

/** How long a collector that is down may hold up the exit. */
const SPAN_FLUSH_TIMEOUT_MS = 2000;

const terminal = new Terminal();
let isDone = false;

/** A user's module may hold a pool or a timer, so the process does not wait for its event loop to empty. */
async function exit(code: number): Promise<never> {
  await atMost(systemClock, SPAN_FLUSH_TIMEOUT_MS, flushSpans());
  await terminal.flush();
  isDone = true;
  process.exit(code);
}

// Node's own code for a crash is 1, which here would say that a run aborted. The log makes it safe to stop at once.
process.on('uncaughtException', (error) => {
  terminal.note(
    `Stopped by an error that nothing caught: ${isOwnFault(error) ? inspect(error) : describeUsersError(error)}`,
  );
  process.exit(exitCodes.error);
});

// A script would take a module's own exit code for how a run ended.
process.once('exit', (code) => {
  if (isDone || (code !== exitCodes.ok && code !== exitCodes.aborted && code !== exitCodes.stuck)) return;
  terminal.note(`Stopped early, because a module or a handler called process.exit(${code}).`);
  process.exitCode = exitCodes.error;
});

process.once('beforeExit', () => {
  terminal.note('Stopped while waiting for a promise that can never settle. Look for a top-level await in the module.');
  void exit(exitCodes.error);
});

await exit(await runProgram(process.argv.slice(2), terminal));
