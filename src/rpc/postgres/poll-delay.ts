const MIN_DELAY_MS = 2;
const MAX_DELAY_MS = 200;

/** The wait between two polls: short just after something has happened, and longer the longer nothing does. */
export class PollDelay {
  #delayMs = MIN_DELAY_MS;
  #wake: (() => void) | undefined;

  wait(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#wake?.(), this.#delayMs);
      this.#delayMs = Math.min(this.#delayMs * 2, MAX_DELAY_MS);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Ends the present wait too. */
  reset(): void {
    this.#delayMs = MIN_DELAY_MS;
    this.#wake?.();
  }
}
