import { checkOptionNames, concurrencyOf, graceOf } from '../api/options.js';
import type { Worker } from '../api/types.js';
import { systemClock as clock } from '../clock.js';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';
import type { Workflow } from '../plan/workflow.js';
import { misuseWarnerOf, SafeLogger, warnerOf, type Logger } from '../observability/logger.js';
import type { RedisTarget } from '../transport/bullmq/redis-target.js';
import { uniqueName } from '../unique.js';
import { Catalog } from '../plan/catalog.js';

export interface WorkerOptions {
  workflows: readonly Workflow[];
  redis: RedisTarget;
  /** The same as the engine's. Default `amends`. */
  prefix?: string;
  /** How many handlers may run at once. Default 100. */
  concurrency?: number;
  /** Runs only the steps that have one of these as their `site`. By default it runs all, with a site or without. */
  sites?: readonly string[];
  /** Told of trouble, and of what handlers log. Without it nothing is printed. */
  logger?: Logger;
}

/** Runs the steps of these workflows for an engine on the same Redis. */
export function startWorker(options: WorkerOptions): Promise<Worker> {
  return openWorker(options);
}

export async function openWorker(
  options: WorkerOptions,
  hooks: { onWarning?(message: string): void } = {},
): Promise<Worker> {
  checkOptionNames(options, ['workflows', 'redis', 'prefix', 'concurrency', 'sites', 'logger'], 'startWorker()');
  const catalog = new Catalog(options.workflows);
  const concurrency = concurrencyOf(options);
  const sites = sitesOf(options.sites, catalog);
  const logger = SafeLogger.of(options.logger);
  const warn = warnerOf(logger, hooks);
  catalog.warnings().forEach(misuseWarnerOf(logger, hooks));
  const { RedisBroker } = await import('../transport/bullmq/redis-broker.js');
  const { RemoteWorker } = await import('../transport/remote/remote-worker.js');
  const broker = new RedisBroker(options, warn);
  const worker = new RemoteWorker({ id: uniqueName(), catalog, sites, broker, clock, concurrency, logger, warn });
  try {
    await worker.open();
  } catch (error) {
    await broker.close();
    throw error;
  }
  let closing: Promise<void> | undefined;
  return { close: async (closeOptions) => (closing ??= worker.close(graceOf(closeOptions))) };
}

function sitesOf(sites: unknown, catalog: Catalog): string[] | undefined {
  if (sites === undefined) return undefined;
  if (!Array.isArray(sites) || sites.length === 0 || !sites.every((site) => typeof site === 'string')) {
    const message = `"sites" must be a list of one or more names, such as ['bank'], but it is ${describeValue(sites)}.`;
    throw new AmendsError('InvalidOptionError', message);
  }
  catalog.checkSites(sites);
  return [...sites];
}
