import { damaged } from '../../storage/log.js';
import type { Coordinator } from '../engine/coordinator/coordinator.js';

const MOST_REMINDERS = 10_000;

/** Tells, for one listing, a summary that the log has lost from that of a run which is unfinished or deleted. */
export class LostSummaries {
  readonly #unfinished: Set<number>;
  #reminded: number[] | undefined;

  constructor(private readonly coordinator: Coordinator) {
    this.#unfinished = new Set(coordinator.runs.byNumber.keys());
  }

  /** Throws if a run numbered from `lowest` and below `below` should be among those listed, and is not. */
  async check(listed: ReadonlySet<number>, lowest: number, below: number): Promise<void> {
    const { journal } = this.coordinator;
    const { swept } = journal;
    // Ahead of the sweep numbers have no gaps, and behind it each ended run has a reminder.
    const expected: number[] = [];
    for (let number = Math.max(lowest, swept); number < below; number++) expected.push(number);
    if (lowest < swept) {
      this.#reminded ??= (await journal.reminders(MOST_REMINDERS)).map(({ number }) => number);
      expected.push(...this.#reminded.filter((number) => number >= lowest && number < below));
    }
    for (const number of expected) if (!listed.has(number) && !this.#unfinished.has(number)) await this.#find(number);
  }

  /** The run may have been reopened or deleted since the page was read. */
  async #find(number: number): Promise<void> {
    const { journal, runs } = this.coordinator;
    const isThere = async () =>
      runs.byNumber.has(number) || (await journal.summary(number)) !== undefined || runs.byNumber.has(number);
    if ((await isThere()) || (await journal.wasDeleted(number)) || (await isThere())) return;
    throw damaged(`run number ${number} has lost its summary`);
  }
}
