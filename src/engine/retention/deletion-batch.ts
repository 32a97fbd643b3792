import { nodeOfChild } from '../../core/ids.js';
import type { StoredSummary } from '../../store/records.js';
import { deletionsFor, type Reminder, type Store } from '../../store/store.js';
import type { EngineContext } from '../context.js';

const REMINDERS_PER_BATCH = 100;
/** How many summaries are read at once, which in a log across a network share a round trip. */
const READ_AHEAD_RUNS = 100;

type Found = StoredSummary | 'unfinished' | undefined;

/**
 * One batch of deletions. Retention goes through the runs in the order of their numbers, as far as those that started a
 * retention ago, so a run needs no entry in any index. The few that it cannot delete yet get a reminder: at once if they
 * have ended, and otherwise from the store when they do.
 *
 * It is made inside the coordinator's `deleteEnded`, where each ended run is as the disk has it, and stays so.
 */
export class DeletionBatch {
  readonly #now: number;
  /** What ended by this time has been kept for long enough. */
  readonly #cutoff: number;
  readonly #removed = new Set<number>();
  /** Made all at once, after the last read, so that they share a batch. */
  readonly #writes: (() => void)[] = [];
  readonly #readAhead = new Map<number, StoredSummary>();
  /** They have ended since this batch began, too early for the store to leave a reminder. */
  readonly #justEnded = new Set<number>();
  #keys = 0;

  constructor(
    private readonly engine: EngineContext,
    retentionMs: number,
    private readonly remove: Store['remove'],
  ) {
    this.#now = engine.clock.now();
    this.#cutoff = this.#now - retentionMs;
  }

  /** Resolves, once the batch is on disk, to whether more may be due. */
  run(): Promise<boolean> {
    const unsubscribe = this.engine.coordinator.subscribe({
      decided: ({ run, state }) => state.ended && this.#justEnded.add(run.number),
    });
    return this.#delete().finally(unsubscribe);
  }

  async #delete(): Promise<boolean> {
    const { coordinator, store } = this.engine;
    const { counts } = store;
    await store.synced();
    const reminders = await store.reminders(REMINDERS_PER_BATCH, this.#cutoff);
    await this.#prefetch(reminders.map(({ number }) => number));
    for (const reminder of reminders) {
      if (this.#isFull) break;
      await this.#follow(reminder);
    }
    let { swept } = counts;
    // Not at the first, which is all that a batch with nothing due looks at.
    for (let ahead = swept + 1; !this.#isFull && swept < counts.nextNumber; swept++) {
      if (swept === ahead) {
        ahead = Math.min(swept + READ_AHEAD_RUNS, counts.nextNumber);
        await this.#prefetch(Array.from({ length: ahead - swept }, (_, index) => swept + index));
      }
      if (!(await this.#reach(swept))) break;
    }

    if (coordinator.closedBy || this.#keys === 0) return false;
    for (const write of this.#writes) write();
    store.sweepTo(swept);
    // Otherwise somebody could reopen a run from records that are on their way out.
    await store.synced();
    return this.#isFull || reminders.length === REMINDERS_PER_BATCH;
  }

  get #isFull(): boolean {
    return this.#keys >= this.engine.store.limits.deletions;
  }

  async #follow(reminder: Reminder): Promise<void> {
    const { store } = this.engine;
    const { number } = reminder;
    this.#write(1, () => store.removeReminder(reminder));
    const found = await this.#look(number);
    if (found) return this.#settle(number, found);
    // A run that has ended twice has two reminders, and may be gone by the second.
    if (!this.#removed.has(number) && !(await store.wasDeleted(number))) this.#reportLost(number);
  }

  /** Resolves to false at the first run that is too young. */
  async #reach(number: number): Promise<boolean> {
    const { coordinator, clock } = this.engine;
    const ifUnfinished = await coordinator.unfinished.startedAt(number);
    const found = await this.#look(number);
    const startedAt = typeof found === 'object' ? found.startedAt : (ifUnfinished ?? -Infinity);
    // A start in the future was made by a clock that was wrong, and must not hold up the runs behind it.
    if (startedAt > this.#cutoff && startedAt <= clock.now()) return false;
    if (found) await this.#settle(number, found);
    else this.#reportLost(number);
    return true;
  }

  #reportLost(number: number): void {
    // A reminder that never comes due is how a listing goes on noticing the loss.
    this.#remind(number, Infinity);
    this.engine.warn(`The log is damaged: run number ${number} has lost its summary, and cannot be deleted.`);
  }

  async #settle(number: number, found: NonNullable<Found>): Promise<void> {
    const { store } = this.engine;
    if (found === 'unfinished') {
      this.#write(1, () => this.#justEnded.has(number) && store.addReminder({ number, time: this.#now }));
      return;
    }
    const parent = await this.#parentOf(found);
    const inUse = await this.#lastUse(found);
    if (inUse > this.#cutoff) this.#remind(number, inUse);
    else if (parent !== undefined && (await this.#look(parent))) this.#remind(number, this.#now);
    else {
      this.#removed.add(number);
      // One that leaves remains fills the batch, so there are never those of two.
      this.#write(deletionsFor(found), () => this.remove(number, found));
    }
  }

  /** When a run or any of its ancestors, which could still undo it, last changed. */
  async #lastUse(summary: StoredSummary): Promise<number> {
    const { endedAt, changedAt = endedAt } = summary;
    const parent = await this.#parentOf(summary);
    const above = parent === undefined ? undefined : await this.#look(parent);
    if (!above) return changedAt;
    return Math.max(changedAt, above === 'unfinished' ? this.#now : await this.#lastUse(above));
  }

  /** The child of a round that its loop has forgotten is on its own once that round's retention is over. */
  async #parentOf({ id, parent }: StoredSummary): Promise<number | undefined> {
    const { counts, forgotten } = this.engine.store;
    return parent !== undefined && counts.expiries && (await forgotten.hasExpired(parent, nodeOfChild(id)))
      ? undefined
      : parent;
  }

  async #prefetch(numbers: readonly number[]): Promise<void> {
    const read = async (number: number) => {
      const found = await this.#look(number);
      if (typeof found === 'object') this.#readAhead.set(number, found);
    };
    await Promise.all(numbers.map(read));
  }

  async #look(number: number): Promise<Found> {
    const { coordinator, store } = this.engine;
    if (await coordinator.unfinished.has(number)) return 'unfinished';
    if (this.#removed.has(number)) return undefined;
    return this.#readAhead.get(number) ?? store.summary(number);
  }

  #remind(number: number, time: number): void {
    this.#write(1, () => this.engine.store.addReminder({ number, time }));
  }

  #write(keys: number, write: () => void): void {
    this.#keys += keys;
    this.#writes.push(write);
  }
}
