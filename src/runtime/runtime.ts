import type { Lead } from '../../storage/log.js';
import type { Clock } from '../clock.js';
import type { SiteLimits } from '../dispatch/site-limits.js';
import type { SafeLogger } from '../observability/logger.js';
import { InProcessTransport } from '../transport/in-process.js';
import type { Backend } from '../transport/transport.js';
import type { Catalog } from '../plan/catalog.js';
import { Executor } from '../worker/executor.js';
import { Children } from '../engine/children.js';
import { startChores, type ChoreOptions } from '../engine/chores/chores.js';
import { Coordinator, type CoordinatorOptions } from '../engine/coordinator/coordinator.js';
import { Requests } from './local-service.js';
import { TaskInbox } from '../engine/coordinator/task-inbox.js';

/** A coordinator, put together with its transport and the service that answers for it. */
export interface Station {
  coordinator: Coordinator;
  service: Requests;
  close(grace: number): Promise<void>;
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

/** Recovers the unfinished runs and carries them on. If that fails, it closes the log and the reach. */
export async function openStation(
  reach: Backend,
  options: Omit<CoordinatorOptions, 'transport'> & ChoreOptions & { inspecting?: Catalog },
): Promise<Station> {
  const transport = new Children(reach.transport);
  let coordinator: Coordinator | undefined;
  let service: Requests;
  let stopChores: () => void;
  try {
    coordinator = await Coordinator.load({ ...options, transport });
    transport.attach(coordinator);
    await transport.open(new TaskInbox(coordinator), coordinator.journal.id);
    await coordinator.resume();
    transport.resumed();
    service = new Requests(coordinator, options.inspecting, options.schedules);
    stopChores = await startChores(coordinator, service, options);
  } catch (error) {
    await (coordinator ? coordinator.close(0) : options.log.close());
    await reach.close?.();
    throw error;
  }
  reach.serve?.(service);
  return {
    coordinator,
    service,
    async close(grace) {
      stopChores();
      await coordinator.close(grace);
      await reach.close?.();
    },
  };
}
