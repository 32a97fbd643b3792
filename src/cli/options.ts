import { InvalidArgumentError, Option, type Command } from 'commander';
import { checkId } from '../api/options.js';
import type { SiteOptions } from '../dispatch/site-limits.js';
import { checkLogUrl, placeOfLog, type LogPlace } from '../runtime/log-place.js';
import { logLevels, type LogLevel } from '../observability/logger.js';
import { parseDuration } from '../time/duration.js';
import { parseRetention } from '../time/retention.js';
import { parseRedisUrl } from '../transport/bullmq/redis-url.js';
import { didYouMean } from '../values/did-you-mean.js';
import { UsageError } from './usage-error.js';

/** The flags that say where the runs are. */
export interface PlaceFlags {
  dataDir: string;
  /** If it is there, `dataDir` does not count. */
  log?: string;
  redis?: string;
  prefix?: string;
}

export interface LogFlags {
  logLevel?: LogLevel | 'silent';
  logFormat?: 'json' | 'text';
}

export interface HostFlags extends PlaceFlags, LogFlags {
  concurrency?: number;
  /** In milliseconds. */
  grace: number;
  retention?: string;
  maxUnfinished?: number;
  maxUnfinishedBytes?: number;
  /** For a coordinator. */
  siteLimits?: Record<string, SiteOptions>;
  /** For a worker. */
  sites?: string[];
}

export interface JsonFlag {
  json?: true;
}

export interface StartFlags {
  input?: string;
  id?: string;
}

export const jsonOption = () => new Option('--json', 'print JSON, and nothing else, on standard output');

export const inputOption = () =>
  new Option('--input <json|@file|->', "the run's input: JSON, a file, or standard input");

export const idOption = (description = "the run's id; the same id with the same input gives the existing run") =>
  new Option('--id <id>', description).argParser(checkId);

/** Where the log is. */
export const logOptions = () => [dataDirOption(), logOption(), prefixOption()];

/** Where the runs are: in a log, or behind a Redis. */
export const placeOptions = () => [...logOptions(), redisOption()];

const dataDirOption = () =>
  new Option('--data-dir <folder>', 'the folder that holds the log')
    .env('AMENDS_DATA_DIR')
    .default('.amends')
    .argParser(notEmpty);

const logOption = () =>
  new Option('--log <url>', 'the PostgreSQL that holds the log, instead of a folder')
    .env('AMENDS_LOG')
    .argParser((text) => checkLogUrl(text, '--log (or AMENDS_LOG)'));

/** A folder named on the command line outranks a PostgreSQL that only the environment names. */
export function chooseLog(command: Command): void {
  if (command.getOptionValueSource('dataDir') !== 'cli') return;
  if (command.getOptionValueSource('log') === 'cli') {
    throw new UsageError('Give --log or --data-dir, not both: each says where the log is.');
  }
  command.setOptionValue('log', undefined);
}

export function logPlaceOf({ dataDir, log, prefix }: PlaceFlags): LogPlace {
  return placeOfLog(log === undefined ? { dataDir } : { log, prefix });
}

export const redisOption = () =>
  new Option('--redis <url>', 'the Redis to use: redis://, redis+sentinel:// or redis+cluster://')
    .env('AMENDS_REDIS')
    .argParser(redisUrl);

export const prefixOption = () =>
  new Option('--prefix <name>', 'keeps apart deployments that share one Redis or PostgreSQL')
    .env('AMENDS_PREFIX')
    .argParser(notEmpty);

export const concurrencyOption = () =>
  new Option('--concurrency <n>', 'how many handlers may execute at once (default: 100)')
    .env('AMENDS_CONCURRENCY')
    .argParser(positiveInteger);

export const graceOption = () =>
  new Option('--grace <duration>', 'how long executing handlers may take to finish after SIGTERM or SIGINT')
    .env('AMENDS_GRACE')
    .default(5000, '5s')
    .argParser((text) => {
      try {
        return parseDuration(text === '0' ? 0 : text, '--grace');
      } catch {
        // Its message offers a bare number of milliseconds, which here would be taken for seconds.
        throw new InvalidArgumentError('Give a duration with its unit, such as 30s or 2m.');
      }
    });

export const maxUnfinishedOption = () =>
  new Option('--max-unfinished <n>', 'how many runs may be unfinished before starts are refused (default: 250000)')
    .env('AMENDS_MAX_UNFINISHED')
    .argParser(positiveInteger);

export const maxUnfinishedBytesOption = () =>
  new Option(
    '--max-unfinished-bytes <n>',
    "the same for the bytes that they hold (default: a quarter of the heap's limit)",
  )
    .env('AMENDS_MAX_UNFINISHED_BYTES')
    .argParser(positiveInteger);

export const retentionOption = (byDefault = '30d') =>
  new Option('--retention <duration>', 'how long ended runs are kept, or "forever"')
    .env('AMENDS_RETENTION')
    .default(byDefault)
    .argParser((text) => {
      try {
        parseRetention(text);
        return text;
      } catch {
        // Its message offers a bare number of milliseconds, which here would be taken for days.
        throw new InvalidArgumentError(
          'Give a duration of 1s or more with its unit, such as 12h or 90d, or "forever".',
        );
      }
    });

export const logLevelOption = () =>
  oneOf(new Option('--log-level <level>', 'the least grave lines to log on standard error'), [...logLevels, 'silent'])
    .env('AMENDS_LOG_LEVEL')
    .default('info');

export const logFormatOption = () =>
  oneOf(new Option('--log-format <format>', 'how to write those lines (default: text on a terminal, otherwise json)'), [
    'json',
    'text',
  ]).env('AMENDS_LOG_FORMAT');

export function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Give a whole number, 1 or more.');
  return Number(text);
}

/** An option that takes one of a few words. */
export function oneOf(option: Option, words: readonly string[]): Option {
  return option.choices(words).argParser((word) => {
    if (words.includes(word)) return word;
    throw new InvalidArgumentError(`Give one of ${words.join(', ')}.${didYouMean(word, words)}`);
  });
}

export function notEmpty(text: string): string {
  if (text === '') throw new InvalidArgumentError('It cannot be empty.');
  return text;
}

/** Commander's own error would repeat the URL, password and all. */
function redisUrl(text: string): string {
  parseRedisUrl(text, '--redis (or AMENDS_REDIS)');
  return text;
}
