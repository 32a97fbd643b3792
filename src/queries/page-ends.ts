const MOST = 1000;

/** The runs that recent pages of a listing ended with, so that the next page can follow one that has been deleted. */
export class PageEnds {
  readonly #numbers = new Map<string, number>();

  note(id: string, number: number): void {
    this.#numbers.delete(id);
    this.#numbers.set(id, number);
    const [oldest] = this.#numbers.keys();
    if (oldest !== undefined && this.#numbers.size > MOST) this.#numbers.delete(oldest);
  }

  numberOf(id: string): number | undefined {
    return this.#numbers.get(id);
  }
}
