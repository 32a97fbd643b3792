import { reclaim } from '../../store/compaction.js';
import type { Cancel } from '../../clock.js';
import { messageOf } from '../../errors.js';
import { MINUTE } from '../../time/duration.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import { Sweep } from './deletion-batch.js';

/** Between two batches, so that live work has most batches to itself. */
const PAUSE = 2;

/** Deletes ended runs in the background. Its timer does not hold the process open. */
export class Sweeper {
  #cancel: Cancel | undefined;

  constructor(
    private readonly coordinator: Coordinator,
    private readonly retention: number,
    private readonly warn: (message: string) => void,
  ) {}

  wake(): void {
    const { coordinator } = this;
    void this.#work()
      .catch((error: unknown) => {
        if (!coordinator.refusal) this.warn(`Ended runs could not be deleted: ${messageOf(error)}`);
        return MINUTE;
      })
      .then((wait) => {
        if (coordinator.refusal) return;
        this.#cancel = coordinator.options.clock.after(wait, () => this.wake(), { background: true });
      });
  }

  stop(): void {
    this.#cancel?.();
  }

  /** Resolves to how long to rest. */
  async #work(): Promise<number> {
    const { coordinator, retention } = this;
    if (await coordinator.inTurn(() => new Sweep(coordinator, retention, this.warn).run())) return PAUSE;
    await reclaim(coordinator.journal, coordinator.options.log, () => coordinator.refusal !== undefined);
    return Math.min(retention / 4, MINUTE);
  }
}
