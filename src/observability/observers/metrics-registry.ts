import type { Station } from '../../runtime/runtime.js';
import { CONTENT_TYPE, Metrics } from './metrics.js';

// A registered symbol, because a module can load a second copy of the package.
const OBSERVATORY = Symbol.for('amends.observatory');

/** The way from an engine to its metrics. It is no part of the public API. */
export class Observatory {
  #station: Station | undefined;
  #metrics: Metrics | undefined;
  #isCounting = false;

  /** Called as each term begins, and with nothing if it ends before the engine is closed. */
  watch(station: Station | undefined): void {
    this.#station = station;
    this.#metrics = undefined;
    if (this.#isCounting) this.metrics();
  }

  /**
   * Counting begins at the first call, so make that when a server starts, and not at its first scrape. Each term counts
   * from nothing, and a coordinator that stands by has no series, so that a sum over all is the leader's.
   */
  metrics(): { contentType: string; text(): Promise<string> } {
    this.#isCounting = true;
    if (this.#station) {
      const { coordinator, service } = this.#station;
      coordinator.feed.subscribe((this.#metrics ??= new Metrics(coordinator, service.census)));
    }
    return { contentType: CONTENT_TYPE, text: async () => (await this.#metrics?.text()) ?? '' };
  }
}

export function withObservatory<Engine extends object>(engine: Engine, observatory: Observatory): Engine {
  return Object.defineProperty(engine, OBSERVATORY, { value: observatory });
}

/** Nothing for what `openEngine` did not return, such as a client from `connect`. */
export function observatoryOf(engine: unknown): Observatory | undefined {
  return (engine as { [OBSERVATORY]?: Observatory } | null | undefined)?.[OBSERVATORY];
}
