export const HIDDEN = '[hidden]';

/** A shorter value would be found all over texts that have nothing to do with it. */
const MIN_SECRET_CHARS = 4;

/** Texts that must not show. Finding them costs the length of what is searched, however many there are. */
export class Secrets {
  readonly #texts = new Set<string>();
  /** The lengths of the secrets, by how they begin. */
  readonly #lengths = new Map<string, Set<number>>();

  add(secret: string): void {
    if (secret.length < MIN_SECRET_CHARS) return;
    const head = secret.slice(0, MIN_SECRET_CHARS);
    this.#texts.add(secret);
    this.#lengths.set(head, (this.#lengths.get(head) ?? new Set<number>()).add(secret.length));
  }

  has(text: string): boolean {
    return this.#texts.has(text);
  }

  /** Secrets that overlap are blotted out as one, so that no end of either is left. */
  blot(text: string): string {
    if (this.#texts.size === 0) return text;
    let shown = '';
    let end = 0;
    for (let at = 0; at + MIN_SECRET_CHARS <= text.length; at++) {
      for (const length of this.#lengths.get(text.slice(at, at + MIN_SECRET_CHARS)) ?? []) {
        if (at + length <= end || !this.#texts.has(text.slice(at, at + length))) continue;
        if (at >= end) shown += text.slice(end, at) + HIDDEN;
        end = at + length;
      }
    }
    return shown + text.slice(end);
  }
}
