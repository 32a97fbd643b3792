import { counted } from '../render/count.js';
import { formatInstant } from '../render/instant.js';
import { LineSet } from './line-set.js';
import type { IdRule } from './run-ids.js';
import type { Outcome } from './start-lines.js';

/** A line that matches an older run is as likely to be next month's payment as a repeat. */
const RECENT_RUN_MS = 60 * 60 * 1000;
const BAR_CHARS = 24;

/** What has become of the lines of a file so far, in words. */
export class Tally {
  readonly #lines = { started: new LineSet(), existing: new LineSet(), refused: new LineSet() };
  readonly #copies = new LineSet();
  readonly #doubtful = new LineSet();
  #oldest: Date | undefined;
  #offset = 0;

  constructor(
    private readonly rule: IdRule,
    private readonly beganAt: number,
  ) {}

  add(outcome: Outcome): void {
    const { line, status, offset } = outcome;
    this.#lines[status].add(line);
    this.#offset = offset;
    if (status === 'started' && outcome.isCopy) this.#copies.add(line);
    if (status !== 'existing') return;
    const { startedAt } = outcome;
    if (!this.#oldest || startedAt < this.#oldest) this.#oldest = startedAt;
    // With a batch or a field, the user has said what makes a run the same.
    const isGuess = this.rule.batch === undefined && this.rule.field === undefined;
    if (isGuess && this.beganAt - startedAt.getTime() > RECENT_RUN_MS) this.#doubtful.add(line);
  }

  get isEmpty(): boolean {
    return Object.values(this.#lines).every(({ count }) => count === 0);
  }

  /** Whether each line is known to have its run. */
  get isClean(): boolean {
    return this.#lines.refused.count === 0 && this.#doubtful.count === 0;
  }

  /** With a bar, if the size of the whole is known. */
  progress(size: number | undefined): string {
    const { started, existing, refused } = this.#lines;
    const counts = `${counted(started.count)} started, ${counted(existing.count)} existing, ${counted(refused.count)} refused`;
    if (!size) return counts;
    const part = Math.min(1, this.#offset / size);
    const bar = '█'.repeat(Math.floor(part * BAR_CHARS)).padEnd(BAR_CHARS, '░');
    return `${bar} ${String(Math.floor(part * 100)).padStart(3)}%  ${counts}`;
  }

  summary(): string[] {
    const { started, existing, refused } = this.#lines;
    const since = this.#oldest && `The oldest is from ${formatInstant(this.#oldest)}.`;
    return [
      `Started ${counted(started.count, 'run')} of ${this.rule.workflow}.`,
      ...(since ? [`Found ${counted(existing.count, 'run')} already started: ${existing.describe()}. ${since}`] : []),
      ...(refused.count > 0 ? [`Refused ${counted(refused.count, 'line')}: ${refused.describe()}.`] : []),
    ];
  }

  warnings(): string[] {
    const copies = `A line that is the same as an earlier one has a run of its own: ${this.#copies.describe()}.`;
    const doubt =
      `Nothing was started for ${this.#doubtful.describe()}: a run with the same input was started over an hour ago. ` +
      'If this file is a repeat, all is well. If they are new work, put those lines alone in a file, and start it ' +
      'with --id <a new name>.';
    return [...(this.#copies.count > 0 ? [copies] : []), ...(this.#doubtful.count > 0 ? [doubt] : [])];
  }
}
