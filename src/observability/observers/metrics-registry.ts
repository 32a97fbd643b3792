import type { EngineContext } from '../../engine/context.js';
import { CONTENT_TYPE, Metrics } from './metrics.js';

// A registered symbol, because a module can load a second copy of the package.
const REGISTRY = Symbol.for('amends.observatory');

/** The way from an engine to its metrics. It is no part of the public API. */
export class MetricsRegistry {
  #engine: EngineContext | undefined;
  #metrics: Metrics | undefined;
  #isCounting = false;

  /** Called as each term begins, and with nothing if it ends before the engine is closed. */
  watch(engine: EngineContext | undefined): void {
    this.#engine = engine;
    this.#metrics = undefined;
    if (this.#isCounting) this.metrics();
  }

  /**
   * Counting begins at the first call, so make that when a server starts, and not at its first scrape. Each term counts
   * from nothing, and a coordinator that stands by has no series, so that a sum over all is the leader's.
   */
  metrics(): { contentType: string; text(): Promise<string> } {
    this.#isCounting = true;
    if (this.#engine) {
      this.#engine.coordinator.subscribe((this.#metrics ??= new Metrics(this.#engine)));
    }
    return { contentType: CONTENT_TYPE, text: async () => (await this.#metrics?.text()) ?? '' };
  }
}

export function withMetricsRegistry<Engine extends object>(engine: Engine, metricsRegistry: MetricsRegistry): Engine {
  return Object.defineProperty(engine, REGISTRY, { value: metricsRegistry });
}

/** Nothing for what `openEngine` did not return, such as a client from `connect`. */
export function metricsRegistryOf(engine: unknown): MetricsRegistry | undefined {
  return (engine as { [REGISTRY]?: MetricsRegistry } | null | undefined)?.[REGISTRY];
}
