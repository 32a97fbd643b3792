import type { Log } from '../../storage/log.js';
import { checkOptionNames, concurrencyOf, graceOf, capsOf } from '../api/options.js';
import type { CloseOptions, Engine, HistoryEntry, StuckStep } from '../api/types.js';
import { systemClock as clock } from '../clock.js';
import { siteLimitsOf, type SiteOptions } from '../dispatch/site-limits.js';
import { checkSchedules } from '../engine/schedules/check.js';
import { checkOnStuck, stuckObserver } from '../engine/stuck.js';
import { AmendsError, messageOf } from '../errors.js';
import { misuseWarnerOf, SafeLogger, warnerOf, type Logger } from '../observability/logger.js';
import { historyFeed } from '../observability/observers/history-feed.js';
import { MetricsRegistry, withMetricsRegistry } from '../observability/observers/metrics-registry.js';
import { RunLog } from '../observability/observers/run-log.js';
import { Catalog } from '../plan/catalog.js';
import { describeValue } from '../plan/node.js';
import type { Schedule } from '../plan/schedule.js';
import type { Workflow } from '../plan/workflow.js';
import { clientOf } from '../rpc/facade.js';
import type { Connection } from '../rpc/service.js';
import { listenOnSocket } from '../rpc/socket/listener.js';
import type { MigrateOptions } from '../store/migrate.js';
import type { Duration } from '../time/duration.js';
import { parseRetention } from '../time/retention.js';
import type { RedisTarget } from '../transport/bullmq/redis-target.js';
import type { RemoteOptions } from '../transport/remote/remote-transport.js';
import { uniqueName } from '../unique.js';
import { openLog, placeOfLog, type LogPlace } from './log-place.js';
import { embedded, openRuntime } from './runtime.js';
import { openTerm, type Listen, type Term, type TermOptions } from './term.js';

export interface EngineOptions {
  workflows: readonly Workflow[];
  /** They tick for as long as the engine is open, and hold the process open. */
  schedules?: readonly Schedule[];
  /** How long an ended run is kept, or `'forever'`. Default 30 days. */
  retention?: Duration;
  /** The folder that holds the log. Default `.amends`. */
  dataDir?: string;
  /** A `postgres://` URL, to keep the log there instead. Of the engines that share one, one leads and the rest wait. */
  log?: string;
  /** Gives up the wait to become the leader. */
  signal?: AbortSignal;
  /** With it, steps run in `startWorker` processes. Without it, they run in this one. */
  redis?: RedisTarget;
  /** Sets this engine apart in Redis and in PostgreSQL. Default `amends`. */
  prefix?: string;
  /** How many handlers may run at once in this process. Default 100. */
  concurrency?: number;
  /** With this many runs unfinished, a new start is refused with `OverloadedError`. Default 250,000. */
  maxUnfinished?: number;
  /** The same for the bytes that unfinished runs hold. Default a quarter of the heap's limit. */
  maxUnfinishedBytes?: number;
  /** Called when a step becomes stuck, and at opening for each that still is, so a crash cannot swallow the news. */
  onStuck?: (stuck: StuckStep) => unknown;
  /** Limits by the `site` of steps, which hold across all workers. */
  sites?: Readonly<Record<string, SiteOptions>>;
  /** Told of runs, of trouble, and of what handlers log. Without it nothing is printed. */
  logger?: Logger;
}

const OPTION_NAMES = Object.keys({
  workflows: true,
  schedules: true,
  retention: true,
  dataDir: true,
  log: true,
  signal: true,
  redis: true,
  prefix: true,
  concurrency: true,
  maxUnfinished: true,
  maxUnfinishedBytes: true,
  sites: true,
  onStuck: true,
  logger: true,
} satisfies Record<keyof EngineOptions, true>);

export interface Hooks {
  /** It takes the place of the logger's lines about runs. */
  onHistory?: (runId: string, entries: HistoryEntry[]) => void;
  onWarning?(message: string): void;
  /** To fail with `LogLockedError` where another coordinator leads, instead of standing by. */
  failIfLocked?: boolean;
}

export interface OpenCoordinator extends Connection {
  metricsRegistry: MetricsRegistry;
  /** Resolves if the coordinator stops for good, as when its disk fails. Stepping down is not that. */
  failed: Promise<Error>;
  close(options?: CloseOptions): Promise<void>;
}

/** Opens the log, carries on its unfinished runs, and takes new ones. With `log`, it resolves on becoming the leader. */
export async function openEngine(options: EngineOptions): Promise<Engine> {
  const coordinator = await openCoordinator(options);
  const warn = misuseWarnerOf(SafeLogger.of(options.logger));
  idleOptions(options).forEach(warn);
  const client = clientOf(coordinator.service, warn, new Catalog(options.workflows));
  const engine: Engine = { ...client, close: (closeOptions) => coordinator.close(closeOptions) };
  return withMetricsRegistry(engine, coordinator.metricsRegistry);
}

export async function openCoordinator(options: EngineOptions, hooks: Hooks = {}): Promise<OpenCoordinator> {
  checkOptionNames(options, OPTION_NAMES, 'openEngine()');
  const place = placeOfLog(options);
  const signal = signalOf(options);
  const catalog = new Catalog(options.workflows);
  const schedules = await checkSchedules(options.schedules ?? [], catalog);
  const retention = parseRetention(options.retention);
  const concurrency = concurrencyOf(options);
  const caps = capsOf(options);
  const limits = siteLimitsOf(options.sites, catalog);
  const logger = SafeLogger.of(options.logger);
  const warn = warnerOf(logger, hooks);
  catalog.warnings().forEach(misuseWarnerOf(logger, hooks));
  const onStuck = checkOnStuck(options.onStuck);
  const metricsRegistry = new MetricsRegistry();
  const { onHistory } = hooks;

  const eachTerm: TermOptions = {
    runtime: {
      catalog,
      schedules,
      retention,
      ...caps,
      warn,
      upgrade: { onProgress: (message) => logger?.write('info', () => ({ fields: {}, message })) },
      async beforeResume(runtime) {
        const runLog = logger && !onHistory ? new RunLog(logger, runtime) : undefined;
        const observers = [runLog, onHistory && historyFeed(onHistory), onStuck && stuckObserver(runtime, onStuck)];
        for (const observer of observers) if (observer) runtime.coordinator.subscribe(observer);
        await runLog?.warnOfMissingDefinitions();
      },
    },
    backendOf:
      options.redis === undefined
        ? (_epoch, lead) => embedded(catalog, clock, concurrency, limits, logger, lead)
        : await overRedis(options, { catalog, limits, clock, warn }),
    metricsRegistry,
  };
  signal?.throwIfAborted();
  let held: Term;
  if ('url' in place) {
    const { Standby } = await import('./standby.js');
    held = await Standby.open(place, {
      openTerm: (log, listen) => openTerm(log, listen, eachTerm),
      waits: !hooks.failIfLocked,
      signal,
      tell: (message) => hooks.failIfLocked ?? logger?.write('info', () => ({ fields: {}, message })),
      warn,
    });
  } else {
    const log = await openLog(place);
    held = await openTerm(log, inFolder(place.dataDir, log, warn), eachTerm);
  }

  const { service, failed } = held;
  void failed.then((error) => {
    logger?.write('error', () => ({ fields: {}, message: `The coordinator stopped: ${error.message}` }));
  });
  return { service, metricsRegistry, failed, close: async (closeOptions) => held.close(graceOf(closeOptions)) };
}

/**
 * The log alone, for looking at while no engine has it. Nothing runs, and a request waits for the next engine.
 * `workflows` serve only to check values.
 */
export async function openIdle(
  place: LogPlace,
  workflows: readonly Workflow[] = [],
  upgrade?: MigrateOptions,
): Promise<Connection> {
  const catalog = new Catalog([]);
  const inspecting = new Catalog(workflows);
  const options = { catalog, log: await openLog(place), clock, epoch: uniqueName(), inspecting, upgrade };
  const runtime = await openRuntime(embedded(catalog, clock, 1), options);
  return { service: runtime.service, close: () => runtime.close(0) };
}

/** A warning for each option that has nothing to act on in this set-up. */
function idleOptions({ redis, log, prefix, concurrency }: EngineOptions): string[] {
  if (redis !== undefined && concurrency !== undefined) {
    return [
      '"concurrency" of openEngine() is ignored, since with "redis" it runs no handlers. Give it to startWorker().',
    ];
  }
  if (redis === undefined && log === undefined && prefix !== undefined) {
    return [
      '"prefix" of openEngine() is ignored without "redis" or "log". To keep engines apart, give each a "dataDir".',
    ];
  }
  return [];
}

function signalOf({ signal }: { signal?: unknown }): AbortSignal | undefined {
  if (signal === undefined || signal instanceof AbortSignal) return signal;
  throw new AmendsError('InvalidOptionError', `"signal" must be an AbortSignal, but it is ${describeValue(signal)}.`);
}

function inFolder(dataDir: string, log: Log, warn: (message: string) => void): Listen {
  return (service) =>
    listenOnSocket(service, dataDir, log).catch((error: unknown) => {
      warn(`The command line cannot reach this engine through its data folder: ${messageOf(error)}`);
      return undefined;
    });
}

/** Loaded on demand, so that an embedded engine never pays for the Redis libraries. */
async function overRedis(
  options: EngineOptions,
  parts: Omit<RemoteOptions, 'broker' | 'epoch'>,
): Promise<TermOptions['backendOf']> {
  const { RedisBroker } = await import('../transport/bullmq/redis-broker.js');
  const { remoteBackend } = await import('./remote-backend.js');
  if (options.log !== undefined) {
    // A standby must not find out only as it takes over that Redis turns it away.
    const trial = new RedisBroker(options, () => undefined);
    await trial.connect().finally(() => trial.close());
  }
  return (epoch, lead) => remoteBackend({ ...parts, epoch, broker: new RedisBroker(options, parts.warn) }, lead);
}
