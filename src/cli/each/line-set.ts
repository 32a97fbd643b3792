import { counted } from '../render/count.js';

const MAX_RANGES = 5;

/** Counts lines that come in order, and remembers enough of them to point a person at the first. */
export class LineSet {
  count = 0;
  readonly #ranges: { from: number; to: number }[] = [];
  #unlisted = 0;

  add(line: number): void {
    this.count++;
    const last = this.#ranges.at(-1);
    if (last?.to === line - 1) last.to = line;
    else if (this.#ranges.length < MAX_RANGES) this.#ranges.push({ from: line, to: line });
    else this.#unlisted++;
  }

  /** As in "lines 1-40, 42 and 7 more". */
  describe(): string {
    const listed = this.#ranges.map(({ from, to }) => (from === to ? from : `${from}-${to}`)).join(', ');
    const more = this.#unlisted > 0 ? ` and ${counted(this.#unlisted)} more` : '';
    return `${this.count === 1 ? 'line' : 'lines'} ${listed}${more}`;
  }
}
