/** A site without a `baseUrl` may call any number of origins. */
const MAX_ORIGINS = 1000;

/** Since when this process has failed to connect to each origin. It only decides when an operator is told. */
export class Outages {
  readonly #since = new Map<string, number>();

  /** Notes a failure, and returns for how many milliseconds there have been only failures. */
  failed(origin: string): number {
    const since = this.#since.get(origin) ?? Date.now();
    this.#since.set(origin, since);
    const [oldest = ''] = this.#since.keys();
    if (this.#since.size > MAX_ORIGINS) this.#since.delete(oldest);
    return Date.now() - since;
  }

  answered(origin: string): void {
    this.#since.delete(origin);
  }
}
