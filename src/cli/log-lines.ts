import { logLevels, type Logger, type LogLevel } from '../observability/logger.js';
import type { LogFlags } from './options.js';
import { jsonLine, textLine } from './render/log-line.js';
import type { Channel } from './terminal.js';

/** Bytes that may wait for a reader. Past that, lines are dropped: a stalled log must not use up the memory of runs. */
const MAX_UNREAD_BYTES = 16 * 1024 * 1024;

/** The command line's logger. Each line is one line, whatever a user's text in it holds. */
export class LogLines implements Logger {
  readonly isJson: boolean;
  readonly #wanted: readonly LogLevel[];
  #dropped = 0;

  constructor(
    private readonly channel: Pick<Channel, 'stream' | 'paint' | 'interactive'>,
    { logLevel = 'info', logFormat }: LogFlags,
  ) {
    this.isJson = logFormat === undefined ? !channel.interactive : logFormat === 'json';
    this.#wanted = logLevel === 'silent' ? [] : logLevels.slice(logLevels.indexOf(logLevel));
  }

  readonly debug = this.#at('debug');
  readonly info = this.#at('info');
  readonly warn = this.#at('warn');
  readonly error = this.#at('error');

  isLevelEnabled(level: LogLevel): boolean {
    return this.#wanted.includes(level);
  }

  /** Whatever the level that was asked for. */
  write(level: LogLevel, fields: object, message: string): void {
    const { stream, paint } = this.channel;
    if (stream.writableLength > MAX_UNREAD_BYTES) {
      this.#dropped++;
      return;
    }
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0) this.write('warn', { dropped }, 'Log lines were dropped, because nothing was reading them');
    const entry = { time: new Date(), level, fields, message };
    // Through the stream's current `write`, so that a live display makes room for it.
    stream.write(`${this.isJson ? jsonLine(entry) : textLine(entry, paint)}\n`);
  }

  #at(level: LogLevel): (fields: object, message: string) => void {
    return (fields, message) => {
      if (this.isLevelEnabled(level)) this.write(level, fields, message);
    };
  }
}
