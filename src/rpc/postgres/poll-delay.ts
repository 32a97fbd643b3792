const SHORTEST = 2;
const LONGEST = 200;

/** The rests of a loop that polls: short just after something has happened, and longer the longer nothing does. */
export class Pace {
  #rest = SHORTEST;
  #wake: (() => void) | undefined;

  rest(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#wake?.(), this.#rest);
      this.#rest = Math.min(this.#rest * 2, LONGEST);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  hurry(): void {
    this.#rest = SHORTEST;
    this.#wake?.();
  }
}
