import { join } from 'node:path';
import type { Log } from '../../storage/log.js';
import { checkPrefix } from '../api/options.js';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';

/** Not imported from the storage, whose declarations need those of `pg`, which a user need not have installed. */
interface Address {
  url: string;
  name: string;
}

/** A data folder, or a log in PostgreSQL. */
export type LogPlace = { dataDir: string } | Address;

export function placeOfLog(options: { dataDir?: unknown; log?: unknown; prefix?: unknown }): LogPlace {
  const { dataDir = '.amends', log, prefix = 'amends' } = options;
  if (log === undefined) {
    if (typeof dataDir === 'string' && dataDir !== '') return { dataDir };
    throw invalid(`"dataDir" must be a path, but it is ${describeValue(dataDir)}.`);
  }
  if (options.dataDir !== undefined) throw invalid('Give "log" or "dataDir", not both: each says where the log is.');
  return { url: checkLogUrl(log, '"log"'), name: checkPrefix(prefix) };
}

/** The error never repeats the URL, which may hold a password. */
export function checkLogUrl(url: unknown, option: string): string {
  const rest = typeof url === 'string' ? /^postgres(?:ql)?:\/\/[^/?#]*(.*)$/s.exec(url)?.[1] : undefined;
  if (rest === undefined)
    throw invalid(`${option} must be a URL, such as postgres://user:password@host:5432/database.`);
  // A password with a bare "/" would be read as host, port and database, and so turn up in messages.
  if (!rest.includes('@')) return url as string;
  throw invalid(
    `${option} has an "@" after its host. Percent-encode any "/", "?", "#" or "@" in its password and options.`,
  );
}

/** Takes the log, or fails with `LogLockedError` if a coordinator has it. Only the form in use is loaded. */
export async function openLog(place: LogPlace): Promise<Log> {
  if ('url' in place) return (await import('../../storage/postgres/postgres-log.js')).PostgresLog.open(place);
  const { LevelLog } = await import('../../storage/level-log.js');
  return LevelLog.open(join(place.dataDir, 'log'), join(place.dataDir, 'control'));
}

function invalid(message: string): AmendsError {
  return new AmendsError('InvalidOptionError', message);
}
