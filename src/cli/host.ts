import type { HistoryEntry } from '../api/types.js';
import { messageOf } from '../errors.js';
import type { MetricsRegistry } from '../observability/observers/metrics-registry.js';
import type { Schedule } from '../plan/schedule.js';
import type { Workflow } from '../plan/workflow.js';
import type { Service } from '../rpc/service.js';
import type { Logger } from '../observability/logger.js';
import type { HostFlags } from './options.js';
import { UsageError } from './usage-error.js';

/** What a command keeps running in this process. */
export interface Host {
  /** Resolves if it stops by itself. */
  failed?: Promise<Error>;
  /** These two are a coordinator's. */
  service?: Service;
  metricsRegistry?: MetricsRegistry;
  /** Lets executing handlers finish, for as long as `--grace` says. */
  close(): Promise<void>;
}

interface CoordinatorHost extends Host {
  service: Service;
  failed: Promise<Error>;
}

type Settings = HostFlags & { schedules?: Schedule[]; signal?: AbortSignal };

interface Hooks {
  onHistory?: (runId: string, entries: HistoryEntry[]) => void;
  logger: Logger;
  /** To fail where another coordinator leads, instead of standing by. */
  failIfLocked?: boolean;
}

export async function hostCoordinator(workflows: Workflow[], flags: Settings, hooks: Hooks): Promise<CoordinatorHost> {
  const { dataDir, log, signal, redis, prefix, concurrency, schedules, retention, siteLimits } = flags;
  const place = log === undefined ? { dataDir } : { log };
  const { maxUnfinished, maxUnfinishedBytes } = flags;
  const limits = { concurrency, maxUnfinished, maxUnfinishedBytes, sites: siteLimits };
  const { openCoordinator } = await import('../runtime/open-engine.js');
  const coordinator = await openCoordinator(
    { workflows, schedules, retention, ...place, signal, redis, prefix, ...limits, logger: hooks.logger },
    hooks,
  );
  return {
    service: coordinator.service,
    metricsRegistry: coordinator.metricsRegistry,
    failed: coordinator.failed.then((error) => new UsageError(`The coordinator stopped: ${messageOf(error)}`)),
    close: () => coordinator.close({ grace: flags.grace }),
  };
}

export async function hostWorker(
  workflows: Workflow[],
  { redis, prefix, concurrency, sites, grace }: Omit<HostFlags, 'dataDir'> & { redis: string },
  { logger }: Hooks,
): Promise<Host> {
  const { openWorker } = await import('../runtime/start-worker.js');
  const worker = await openWorker({ workflows, redis, prefix, concurrency, sites, logger });
  return { close: () => worker.close({ grace }) };
}

/** A coordinator whose steps execute in this process: in a worker if there is a Redis, and otherwise directly. */
export async function hostBoth(workflows: Workflow[], flags: Settings, hooks: Hooks): Promise<CoordinatorHost> {
  const coordinator = await hostCoordinator(workflows, flags, hooks);
  const { redis } = flags;
  if (redis === undefined) return coordinator;
  const worker = await hostWorker(workflows, { ...flags, redis }, hooks).catch(async (error: unknown) => {
    await coordinator.close();
    throw error;
  });
  // The worker goes first, so that the coordinator is still there to log what the last handlers report.
  return { ...coordinator, close: () => worker.close().finally(() => coordinator.close()) };
}
