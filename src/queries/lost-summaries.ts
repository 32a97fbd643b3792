import { damaged } from '../../storage/log.js';
import type { EngineContext } from '../engine/context.js';

const MAX_REMINDERS = 10_000;

/** Tells, for one search, a summary that the log has lost from that of a run which is unfinished or deleted. */
export class LostSummaries {
  #reminded: number[] | undefined;

  constructor(private readonly engine: EngineContext) {}

  /** Throws if a run numbered from `lowest` and below `below` should be among those listed, and is not. */
  async check(listed: ReadonlySet<number>, lowest: number, below: number): Promise<void> {
    const { store, coordinator } = this.engine;
    const { swept } = store.counts;
    // From `swept` on the numbers have no gaps, and below it each ended run has a reminder.
    const expected: number[] = [];
    for (let number = Math.max(lowest, swept); number < below; number++) expected.push(number);
    if (lowest < swept) {
      this.#reminded ??= (await store.reminders(MAX_REMINDERS)).map(({ number }) => number);
      expected.push(...this.#reminded.filter((number) => number >= lowest && number < below));
    }
    const unlisted = expected.filter((number) => !listed.has(number));
    const unfinished = new Set(await coordinator.unfinished.among(unlisted));
    await Promise.all(unlisted.filter((number) => !unfinished.has(number)).map((number) => this.#find(number)));
  }

  /** The run may have ended, been reopened or been deleted since the page was read. */
  async #find(number: number): Promise<void> {
    const { store, coordinator } = this.engine;
    const isThere = async () =>
      (await store.summary(number)) !== undefined ||
      (await coordinator.unfinished.has(number)) ||
      (await store.summary(number)) !== undefined;
    if ((await isThere()) || (await store.wasDeleted(number)) || (await isThere())) return;
    throw damaged(`run number ${number} has lost its summary`);
  }
}
