import type { Reminder } from '../../store/keys.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { StoredSummary } from '../coordinator/run-cache.js';

/** How many keys a batch deletes, unless one run alone has more. Live work waits for the batch that it shares. */
const KEYS_A_BATCH = 500;
const REMINDERS_A_BATCH = 100;
/** How many summaries are read at once, which in a log across a network share a round trip. */
const READ_AHEAD = 100;

type Found = StoredSummary | 'held' | undefined;

/**
 * One batch of deletions. The sweep goes through the runs in the order of their numbers, as far as those that started
 * a retention ago, so a run needs no entry in any index. The few that it cannot delete yet get a reminder: at once if
 * they have ended, and otherwise from the journal when they do.
 *
 * It must have the coordinator's turn. Then a run that is not held in memory cannot change, and is as the disk has it.
 */
export class Sweep {
  readonly #now: number;
  /** What ended by this time has been kept for long enough. */
  readonly #cutoff: number;
  readonly #removed = new Set<number>();
  /** Made all at once, after the last read, so that they share a batch. */
  readonly #writes: (() => void)[] = [];
  readonly #readAhead = new Map<number, StoredSummary>();
  #keys = 0;

  constructor(
    private readonly coordinator: Coordinator,
    retention: number,
    private readonly warn: (message: string) => void,
  ) {
    this.#now = coordinator.options.clock.now();
    this.#cutoff = this.#now - retention;
  }

  /** Resolves, once the batch is on disk, to whether more may be due. */
  async run(): Promise<boolean> {
    const { coordinator } = this;
    const { journal } = coordinator;
    await journal.synced();
    const reminders = await journal.reminders(REMINDERS_A_BATCH, this.#cutoff);
    await this.#prefetch(reminders.map(({ number }) => number));
    for (const reminder of reminders) {
      if (this.#isFull) break;
      await this.#follow(reminder);
    }
    let swept = journal.swept;
    // Not at the first, which is all that a sweep with nothing due looks at.
    for (let ahead = swept + 1; !this.#isFull && swept < journal.nextNumber; swept++) {
      if (swept === ahead) {
        ahead = Math.min(swept + READ_AHEAD, journal.nextNumber);
        await this.#prefetch(Array.from({ length: ahead - swept }, (_, index) => swept + index));
      }
      if (!(await this.#reach(swept))) break;
    }

    if (coordinator.refusal || this.#keys === 0) return false;
    for (const write of this.#writes) write();
    journal.sweepTo(swept);
    // The turn lasts until then, so that nobody reopens a run from records that are on their way out.
    await journal.synced();
    return this.#isFull || reminders.length === REMINDERS_A_BATCH;
  }

  get #isFull(): boolean {
    return this.#keys >= KEYS_A_BATCH;
  }

  async #follow(reminder: Reminder): Promise<void> {
    const { journal } = this.coordinator;
    const { number } = reminder;
    this.#write(1, () => journal.forget(reminder));
    const found = await this.#look(number);
    if (found) return this.#settle(number, found);
    // A run that has ended twice has two reminders, and may be gone by the second.
    if (!this.#removed.has(number) && !(await journal.wasDeleted(number))) this.#reportLost(number);
  }

  /** Resolves to false at the first run that is too young. */
  async #reach(number: number): Promise<boolean> {
    const held = this.coordinator.runs.byNumber.get(number);
    const found = await this.#look(number);
    const startedAt = typeof found === 'object' ? found.startedAt : (held?.state.started.at ?? -Infinity);
    // A start in the future was made by a clock that was wrong, and must not hold up the runs behind it.
    if (startedAt > this.#cutoff && startedAt <= this.coordinator.options.clock.now()) return false;
    if (found) await this.#settle(number, found);
    else this.#reportLost(number);
    return true;
  }

  #reportLost(number: number): void {
    // A reminder that never comes due is how a listing goes on noticing the loss.
    this.#remind(number, Infinity);
    this.warn(`The log is damaged: run number ${number} has lost its summary, and cannot be deleted.`);
  }

  async #settle(number: number, found: NonNullable<Found>): Promise<void> {
    const { journal, runs } = this.coordinator;
    if (found === 'held') {
      this.#write(1, () => {
        // It may have ended since it was looked at, too early for the journal to leave a reminder.
        if (runs.byNumber.get(number)?.filed ?? true) journal.remind({ number, time: this.#now });
      });
      return;
    }
    const { id, records, parent, status } = found;
    const inUse = await this.#lastUse(found);
    if (inUse > this.#cutoff) this.#remind(number, inUse);
    else if (parent !== undefined && (await this.#look(parent))) this.#remind(number, this.#now);
    else {
      this.#removed.add(number);
      this.#write(records + 2, () => {
        journal.remove({ number, records }, id);
        journal.count(status, -1);
      });
    }
  }

  /** When a run or any of its ancestors, which could still undo it, last changed. */
  async #lastUse({ endedAt, changedAt = endedAt, parent }: StoredSummary): Promise<number> {
    const above = parent === undefined ? undefined : await this.#look(parent);
    if (!above) return changedAt;
    return Math.max(changedAt, above === 'held' ? this.#now : await this.#lastUse(above));
  }

  async #prefetch(numbers: readonly number[]): Promise<void> {
    const read = async (number: number) => {
      const found = await this.#look(number);
      if (typeof found === 'object') this.#readAhead.set(number, found);
    };
    await Promise.all(numbers.map(read));
  }

  async #look(number: number): Promise<Found> {
    const { journal, runs } = this.coordinator;
    if (runs.byNumber.has(number)) return 'held';
    if (this.#removed.has(number)) return undefined;
    const known = this.#readAhead.get(number);
    if (known) return known;
    const summary = await journal.summary(number);
    return summary === undefined ? undefined : (JSON.parse(summary) as StoredSummary);
  }

  #remind(number: number, time: number): void {
    this.#write(1, () => this.coordinator.journal.remind({ number, time }));
  }

  #write(keys: number, write: () => void): void {
    this.#keys += keys;
    this.#writes.push(write);
  }
}
