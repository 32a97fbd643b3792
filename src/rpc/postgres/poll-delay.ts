const SHORTEST_MS = 2;
const LONGEST_MS = 200;

/** The wait between two polls: short just after something has happened, and longer the longer nothing does. */
export class PollDelay {
  #delayMs = SHORTEST_MS;
  #wake: (() => void) | undefined;

  wait(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#wake?.(), this.#delayMs);
      this.#delayMs = Math.min(this.#delayMs * 2, LONGEST_MS);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Ends the present wait too. */
  reset(): void {
    this.#delayMs = SHORTEST_MS;
    this.#wake?.();
  }
}
