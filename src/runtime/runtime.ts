import type { Lead } from '../../storage/log.js';
import type { Clock } from '../clock.js';
import type { Task } from '../core/task.js';
import type { SiteLimits } from '../dispatch/site-limits.js';
import { Children } from '../engine/children.js';
import type { EngineContext } from '../engine/context.js';
import { Coordinator, type CoordinatorOptions } from '../engine/coordinator/coordinator.js';
import { Retention } from '../engine/retention/retention.js';
import { Scheduler } from '../engine/schedules/scheduler.js';
import { Starter, type Caps } from '../engine/starter.js';
import { Tokens } from '../engine/tokens.js';
import type { SafeLogger } from '../observability/logger.js';
import type { Catalog } from '../plan/catalog.js';
import type { ScheduleDefinition } from '../plan/schedule.js';
import type { Service } from '../rpc/service.js';
import { InProcessTransport } from '../transport/in-process.js';
import type { Backend } from '../transport/transport.js';
import { Executor } from '../worker/executor.js';
import { LocalService } from './local-service.js';
import { reviveOutput } from './revive-output.js';

export interface RuntimeOptions extends Omit<CoordinatorOptions, 'warn'>, Caps {
  warn?: (message: string) => void;
  schedules?: readonly ScheduleDefinition[];
  /** False for a task of a child step that is to go to the transport, and start no run. */
  startsChild?: (task: Task) => boolean;
  /** Called before the first decision, so that an observer can subscribe in time for it. */
  beforeResume?(runtime: Runtime): unknown;
}

/** A coordinator, put together with its transport, its schedules, its retention and the service that answers for it. */
export interface Runtime extends EngineContext {
  readonly service: Service;
  close(graceMs: number): Promise<void>;
}

export function embedded(
  catalog: Catalog,
  clock: Clock,
  concurrency: number,
  limits?: SiteLimits,
  logger?: SafeLogger,
  lead?: Lead,
): Backend {
  return { transport: new InProcessTransport(new Executor(catalog, clock, logger, lead), clock, concurrency, limits) };
}

/** Recovers the unfinished runs and carries them on. If that fails, it closes the log and the backend. */
export async function openRuntime(backend: Backend, options: RuntimeOptions): Promise<Runtime> {
  const { catalog, clock, schedules = [], retention, warn = () => undefined } = options;
  let close = async (_graceMs: number) => {
    await options.log.close();
    await backend.close?.();
  };
  try {
    const engine: EngineContext = { ...(await Coordinator.recover({ ...options, warn })), catalog, clock, warn };
    const { coordinator, store } = engine;
    const background: (Scheduler | Retention)[] = [];
    close = async (graceMs) => {
      for (const work of background) work.stop();
      await coordinator.close(graceMs);
      await backend.close?.();
    };
    const starter = new Starter(engine, options);
    const tokens = new Tokens(engine, reviveOutput);
    const runtime: Runtime = { ...engine, service: new LocalService(engine, starter, tokens, schedules), close };
    await options.beforeResume?.(runtime);
    await coordinator.resume(new Children(engine, starter, backend.transport, options.startsChild), tokens);

    for (const schedule of schedules) background.push(await Scheduler.load(engine, starter, schedule));
    if (retention !== undefined) background.push(new Retention(engine, tokens, retention));
    await store.synced();
    for (const work of background) work.start();
    backend.serve?.(runtime.service);
    return runtime;
  } catch (error) {
    await close(0);
    throw error;
  }
}
