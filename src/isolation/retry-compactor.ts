import type { Note } from './transaction.js';

/** The operation did nothing, and may be sent again. */
export function hadNoEffect([type]: Note): boolean {
  return type === 'refused' || type === 'returned';
}

/**
 * A step that is refused or put off can go round for ever. A round like one before it leaves the policies as it found
 * them, so the entries that tell of nothing else can go, and what one transaction stores stays bounded.
 */
export class RetryCompactor {
  /** By operation: the kinds of note that it has had, and the latest entries that only repeat those. */
  readonly #operations = new Map<string, { told: Set<string>; repeats: { entry: number; notes: number }[] }>();

  /** Call it with each entry from the first that `hadNoEffect`. Returns the earlier ones that are no longer needed. */
  add(entry: number, notes: readonly Note[]): number[] {
    const [first] = notes;
    const sole = first?.length === 3 && notes.every((note) => note[2] === first[2]) ? first[2] : undefined;
    const looping = sole === undefined ? undefined : this.#operations.get(sole);
    if (!looping || !notes.every(([type]) => looping.told.has(type))) {
      for (const note of notes) this.#learn(note);
      return [];
    }
    // Sends and their failures alternate, so an even number of notes is whole rounds.
    const { repeats } = looping;
    const isWhole = repeats.length > 0 && repeats.reduce((sum, repeat) => sum + repeat.notes, 0) % 2 === 0;
    const obsolete = isWhole ? repeats.splice(0).map((repeat) => repeat.entry) : [];
    repeats.push({ entry, notes: notes.length });
    return obsolete;
  }

  #learn(note: Note): void {
    if (note.length !== 3) return;
    const [type, , operation] = note;
    const told = this.#operations.get(operation)?.told;
    if (hadNoEffect(note) || (told && type === 'sent')) {
      this.#operations.set(operation, { told: (told ?? new Set()).add(type), repeats: [] });
    } else this.#operations.delete(operation);
  }
}
