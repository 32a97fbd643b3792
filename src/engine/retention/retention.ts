import type { Cancel } from '../../clock.js';
import { messageOf } from '../../errors.js';
import { reclaim } from '../../store/compaction.js';
import { MINUTE } from '../../time/duration.js';
import type { EngineContext } from '../context.js';
import type { Tokens } from '../tokens.js';
import { DeletionBatch } from './deletion-batch.js';

/** Between two batches, so that live work has most batches to itself. */
const PAUSE_MS = 2;

/** Deletes ended runs, and expired tokens, in the background. Its timer does not hold the process open. */
export class Retention {
  #cancel: Cancel | undefined;

  constructor(
    private readonly engine: EngineContext,
    private readonly tokens: Tokens,
    private readonly retentionMs: number,
  ) {}

  start(): void {
    const { coordinator, clock, warn } = this.engine;
    void this.#work()
      .catch((error: unknown) => {
        if (!coordinator.closedBy) warn(`Ended runs could not be deleted: ${messageOf(error)}`);
        return MINUTE;
      })
      .then((restMs) => {
        if (!coordinator.closedBy) this.#cancel = clock.after(restMs, () => this.start(), { background: true });
      });
  }

  stop(): void {
    this.#cancel?.();
  }

  /** Resolves to how long to rest. */
  async #work(): Promise<number> {
    const { engine, retentionMs } = this;
    const { coordinator, store } = engine;
    // Nothing can reach these, so nobody has to be kept away.
    if (store.removeRemains()) return store.synced().then(() => PAUSE_MS);
    const hasMoreRuns = await coordinator.deleteEnded((remove) => new DeletionBatch(engine, retentionMs, remove).run());
    if ((await this.tokens.expire(retentionMs)) || hasMoreRuns) return PAUSE_MS;
    await reclaim(store, () => coordinator.closedBy !== undefined);
    return Math.min(retentionMs / 4, MINUTE);
  }
}
