import { isPromise } from 'node:util/types';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';
import { gatheredErrors, type ErrorInfo } from '../values/error-info.js';
import { printable, printableLines } from '../values/printable.js';

export const logLevels = ['debug', 'info', 'warn', 'error'] as const;

export type LogLevel = (typeof logLevels)[number];

/** Where log lines go. A pino logger is one, and so is `console`. */
export interface Logger {
  debug(fields: object, message: string): unknown;
  info(fields: object, message: string): unknown;
  warn(fields: object, message: string): unknown;
  error(fields: object, message: string): unknown;
  /** If it is there, lines that would be thrown away are not put together. */
  isLevelEnabled?(level: LogLevel): boolean;
}

/** Stands in a line for a value that throws when it is looked at. */
export const UNREADABLE = '[unreadable]';

export interface Line {
  fields: object;
  message: string;
}

/** A user's logger, made safe to call from anywhere: a log that is full or broken must not harm a run. */
export class SafeLogger {
  private constructor(private readonly logger: Logger) {}

  /** Checks the `logger` option. */
  static of(logger: unknown): SafeLogger | undefined {
    if (logger === undefined) return undefined;
    const missing = logLevels.find((level) => typeof Reflect.get(Object(logger) as object, level) !== 'function');
    if (missing === undefined) return new SafeLogger(logger as Logger);
    const given = typeof logger === 'object' && logger !== null ? `has no "${missing}"` : `is ${describeValue(logger)}`;
    const message = `"logger" must have the methods ${logLevels.join(', ')}, as pino() and console do, but it ${given}.`;
    throw new AmendsError('InvalidOptionError', message);
  }

  /** `compose` is called only if the line is wanted. */
  write(level: LogLevel, compose: () => Line): void {
    try {
      if (this.logger.isLevelEnabled?.(level) === false) return;
      const { fields, message } = compose();
      // A logger escapes fields as it serialises them, but many print the message as it is.
      const written = this.logger[level](fields, printable(message));
      // Not `instanceof`, which misses a promise from another realm.
      if (isPromise(written)) written.catch(() => undefined);
    } catch {
      // There is nowhere left to report it.
    }
  }
}

/** Sends a warning to the logger and to an entry point's hook, whichever there are. */
export function warnerOf(
  logger: SafeLogger | undefined,
  hooks: { onWarning?(message: string): void } = {},
): (message: string) => void {
  return (message) => {
    logger?.write('warn', () => ({ fields: {}, message }));
    hooks.onWarning?.(message);
  };
}

/** Bounds what `misuseWarnerOf` remembers, and says, if a program makes up the names of its options as it goes. */
const MAX_MISUSES = 100;

/** Process warnings belong to the process, so that a test kit's thousand engines do not each repeat one. */
const saidToProcess = new Set<string>();

/**
 * Warns of a mistake in the user's program, such as an option that is ignored: once for each message, and as a process
 * warning if nobody else would hear it.
 */
export function misuseWarnerOf(
  logger: SafeLogger | undefined,
  hooks: { onWarning?(message: string): void } = {},
): (message: string) => void {
  const isHeard = logger !== undefined || hooks.onWarning !== undefined;
  const said = isHeard ? new Set<string>() : saidToProcess;
  const warn = warnerOf(logger, hooks);
  return (message) => {
    if (said.has(message) || said.size >= MAX_MISUSES) return;
    said.add(message);
    if (isHeard) warn(message);
    else process.emitWarning(printable(message), 'AmendsWarning');
  };
}

/** Pretty-printers show an error's texts as they are, and a line break in its message could forge a line. */
export function loggable(error: ErrorInfo): ErrorInfo {
  const { name, message, stack, cause, ...own } = error;
  const errors = gatheredErrors(error);
  return {
    name: printable(name),
    message: printable(message),
    ...own,
    ...(stack !== undefined && { stack: printableLines(stack.replace(message, () => printable(message))) }),
    ...(cause && { cause: loggable(cause) }),
    ...(errors.length > 0 && { errors: errors.map(loggable) }),
  };
}
