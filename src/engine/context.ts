import type { Clock } from '../clock.js';
import type { Catalog } from '../plan/catalog.js';
import type { Store } from '../store/store.js';
import type { Coordinator } from './coordinator/coordinator.js';
import type { Plans } from './plans.js';

/** What all that works around a coordinator is given: starts, repairs, children, schedules, retention and queries. */
export interface EngineContext {
  readonly coordinator: Coordinator;
  readonly store: Store;
  readonly plans: Plans;
  readonly catalog: Catalog;
  readonly clock: Clock;
  readonly warn: (message: string) => void;
}
