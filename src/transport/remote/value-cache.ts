/** Ticks after which a value that no task has used is dropped. */
const CACHED_TICKS = 120;

/** Values that a worker keeps for later tasks. */
export class ValueCache {
  /** By key, the least recently used first. */
  readonly #entries = new Map<string, { readonly text: string; idleTicks: number }>();
  #chars = 0;

  /** A character takes at most two bytes. */
  constructor(private readonly maxChars: number) {}

  get(key: string): string | undefined {
    const entry = this.#entries.get(key);
    // Once a tick is often enough to move it to the back.
    if (entry && entry.idleTicks > 0) this.set(key, entry.text);
    return entry?.text;
  }

  set(key: string, text: string): void {
    this.#drop(key);
    this.#entries.set(key, { text, idleTicks: 0 });
    this.#chars += text.length;
    for (const oldest of this.#entries.keys()) {
      if (this.#chars <= this.maxChars) return;
      this.#drop(oldest);
    }
  }

  tick(): void {
    for (const [key, entry] of this.#entries) if (++entry.idleTicks > CACHED_TICKS) this.#drop(key);
  }

  #drop(key: string): void {
    this.#chars -= this.#entries.get(key)?.text.length ?? 0;
    this.#entries.delete(key);
  }
}
