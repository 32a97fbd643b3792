/** Lets one piece of work at a time have each key. */
export class KeyedMutex {
  readonly #held = new Map<string, Promise<unknown>>();

  /** Those who wait for a key get it in the order in which they asked. */
  hold<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const earlier = this.#held.get(key);
    const result = earlier ? earlier.then(work) : work();
    const release = () => this.#held.get(key) === released && this.#held.delete(key);
    const released: Promise<unknown> = result.then(release, release);
    this.#held.set(key, released);
    return result;
  }

  /** Resolves once all the work that has been asked for is over. */
  async drained(): Promise<void> {
    await Promise.all(this.#held.values());
  }
}
