import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import type { Command } from 'commander';
import type { Snapshot } from '../../storage/log.js';
import { isAmendsError } from '../errors.js';
import type { Workflow } from '../plan/workflow.js';
import type { Connection, Service } from '../rpc/service.js';
import { openLog, type LogPlace } from '../runtime/log-place.js';
import { logPlaceOf, type PlaceFlags } from './options.js';
import { UsageError } from './usage-error.js';

/** Another command may hold the log for a moment. So may an engine that is not listening yet, or that is draining. */
const LOCK_WAIT_MS = 8000;
const LOCK_RETRY_MS = 50;

/** Calls `use` with the coordinator that the command's flags point to. One must be running. */
export async function withCoordinator<T>(command: Command, use: (service: Service) => Promise<T>): Promise<T> {
  const flags = flagsOf(command);
  const connection = await connectToRunning(flags);
  if (connection) return using(connection, use);
  const place = logPlaceOf(flags);
  throw new UsageError(
    `No coordinator is running on ${'url' in place ? `the log "${place.name}"` : place.dataDir}. ` +
      'Start one with "amends serve <modules…>", reach one elsewhere with --redis, --log or --data-dir, ' +
      'or do without one: "amends run <module>".',
  );
}

/** As `withCoordinator`, but with nothing running it opens the log itself. It never creates one. */
export async function withRuns<T>(
  command: Command,
  use: (service: Service, isIdle: boolean) => Promise<T>,
  { workflows, onlyReads }: { workflows?: readonly Workflow[]; onlyReads?: boolean } = {},
): Promise<T> {
  const flags = flagsOf(command);
  const openIdle = async (place: LogPlace) => {
    await checkExists(place);
    const onProgress = (message: string) => command.configureOutput().writeErr?.(`amends: ${message}\n`);
    return (await import('../runtime/open-engine.js')).openIdle(place, workflows, { onProgress, onlyReads });
  };
  const { connection, isIdle } = await whileLocked(async () => {
    const running = await connectToRunning(flags);
    return { connection: running ?? (await openIdle(logPlaceOf(flags))), isIdle: !running };
  });
  return using(connection, (service) => use(service, isIdle));
}

/** Calls `use` with a snapshot of the log, whether or not a coordinator has it. */
export async function withSnapshot<T>(command: Command, use: (snapshot: Snapshot) => Promise<T>): Promise<T> {
  const place = logPlaceOf(command.opts());
  await checkExists(place);
  if ('url' in place) return use((await import('../../storage/postgres/snapshot.js')).snapshotOf(place));
  const source = await whileLocked(async () => {
    const served = await (await import('../rpc/socket/carrier.js')).snapshotFromSocket(place.dataDir);
    if (served) return served;
    const log = await openLog(place);
    return { snapshot: log.snapshot(), close: () => log.close() };
  });
  try {
    return await use(source.snapshot);
  } finally {
    await source.close();
  }
}

async function whileLocked<T>(open: () => Promise<T>): Promise<T> {
  const giveUpAt = performance.now() + LOCK_WAIT_MS;
  for (;;) {
    try {
      return await open();
    } catch (error) {
      if (!isAmendsError(error, 'LogLockedError') || performance.now() > giveUpAt) throw error;
    }
    await pause(LOCK_RETRY_MS);
  }
}

/** A log named on the command line outranks a Redis that only the environment names. */
function flagsOf(command: Command): PlaceFlags {
  const flags = command.opts<PlaceFlags>();
  const named = ['dataDir', 'log'].some((flag) => command.getOptionValueSource(flag) === 'cli');
  return named && command.getOptionValueSource('redis') === 'env' ? { ...flags, redis: undefined } : flags;
}

async function connectToRunning(flags: PlaceFlags): Promise<Connection | undefined> {
  const { redis, prefix } = flags;
  const { connectToCoordinator, connectToLog } = await import('../runtime/connect.js');
  return redis === undefined ? connectToLog(logPlaceOf(flags)) : connectToCoordinator({ redis, prefix });
}

async function checkExists(place: LogPlace): Promise<void> {
  if ('url' in place) {
    const { state, place: database } = await (await import('../rpc/postgres/carrier.js')).probeLog(place);
    if (state !== 'missing') return;
    throw new UsageError(`No runs are stored in ${database}: it holds no log "${place.name}". Is --prefix right?`);
  }
  const { dataDir } = place;
  if (existsSync(join(dataDir, 'log'))) return;
  // To a user who may not look inside it, a folder seems empty. This throws, and names the cause.
  if (statSync(dataDir, { throwIfNoEntry: false })?.isDirectory()) accessSync(dataDir, constants.X_OK);
  const why = existsSync(dataDir) ? 'it holds no log' : 'there is no such folder';
  throw new UsageError(
    `No runs are stored in ${dataDir}: ${why}. Say where they are with --data-dir, --log or --redis.`,
  );
}

async function using<T>(connection: Connection, use: (service: Service) => Promise<T>): Promise<T> {
  try {
    return await use(connection.service);
  } finally {
    await connection.close();
  }
}
