import type { Journal } from '../../../store/store.js';
import { damaged } from '../../../../storage/log.js';
import { AmendsError } from '../../../errors.js';
import type { Arbiter } from '../../../isolation/arbiter.js';
import { signatureOf, type Atlas } from '../../../isolation/atlas.js';
import type { Course, Joining, Member, Note } from '../../../isolation/member.js';
import { isSetback, Rounds } from '../../../isolation/rounds.js';

/** What one decision told the policies. A member's age is the number of its first entry. This is a stored format. */
interface Entry {
  joins?: Omit<Joining, 'course'>;
  course?: Course;
  age?: number;
  notes?: Note[];
}

/** The joining of a new run that no policy follows or remembers. It is the run's tag, in place of a first entry. */
interface Tag extends Pick<Joining, 'keys' | 'course'> {
  age: number;
}

type Tags = ReadonlyMap<{ readonly number: number; readonly id: string }, string>;

/**
 * What the policies have been told, in order, for as long as they remember the run. An entry shares its batch with the
 * facts that it tells of, so after any crash the two agree.
 */
export class Ledger {
  /** The members that have not ended, by the number of their run. */
  readonly members = new Map<number, Member>();
  /** The numbers of each member's entries. */
  readonly #entries = new Map<Member, Set<number>>();
  readonly #rounds = new WeakMap<Member, Rounds>();
  /** As JSON. Writing one afresh for each run would be the largest cost of `keyLocks`. */
  readonly #courses = new WeakMap<Course, string>();
  #next = 1;
  #pending: { member: Member; notes: Note[] } | undefined;

  constructor(
    private readonly journal: Journal,
    private readonly arbiter: Arbiter,
  ) {}

  async recover(atlas: Atlas, tags: Tags): Promise<void> {
    const byAge = new Map<number, Member>();
    for await (const [number, { joins, course, age = number, notes = [] }, isTag] of this.#stored(tags)) {
      const member = joins && course ? this.arbiter.join(number, { ...joins, course }) : byAge.get(age);
      if (!member) throw damaged(`entry ${number} of its isolation belongs to no run`);
      if (joins) byAge.set(number, member);
      if (!isTag) this.#noteEntry(member, number, notes);
      for (const note of notes) this.arbiter.tell(member, note);
      this.#next = number + 1;
    }
    for (const member of byAge.values()) if (!member.ended) this.members.set(member.joining.run, member);
    await this.#checkSignatures(atlas);
    // Not sooner: a run that is forgotten by now may have been what kept another in mind. Those of a domain that is not
    // loaded are left for when it is.
    for (const member of byAge.values()) if (member.ended && member.memberships.length > 0) this.#forget(member);
  }

  /** Returns a tag, if that is all that the log needs to hold of it. */
  joinNew(joining: Joining): string | undefined {
    const member = this.#join(joining);
    if (!isFleeting(member)) {
      this.#saveJoining(member);
      return undefined;
    }
    return `{"age":${member.age},"keys":${JSON.stringify(joining.keys)},"course":${this.#textOf(joining.course)}}`;
  }

  joinLate(joining: Joining): Member {
    const member = this.#join(joining);
    this.#saveJoining(member);
    return member;
  }

  tell(member: Member, note: Note): void {
    if (this.#pending?.member !== member) this.flush();
    this.arbiter.tell(member, note);
    (this.#pending ??= { member, notes: [] }).notes.push(note);
  }

  /** Call it at the end of each decision. */
  flush(): void {
    if (!this.#pending) return;
    const { member, notes } = this.#pending;
    this.#pending = undefined;
    if (member.ended) this.members.delete(member.joining.run);
    if (member.ended && this.#forget(member)) return;
    this.#noteEntry(member, this.#next, notes);
    this.journal.saveIsolation(this.#next++, JSON.stringify({ age: member.age, notes } satisfies Entry));
  }

  /** The entries, with the tags among them in order of age. Tags have that order already, since their runs do. */
  async *#stored(tags: Tags): AsyncGenerator<[number: number, entry: Entry, isTag: boolean]> {
    const tagged = [...tags].reverse().map(([{ number: run, id }, text]): [number, Entry, boolean] => {
      const { age, keys, course } = JSON.parse(text) as Tag;
      return [age, { joins: { run, id, keys }, course }, true];
    });
    for await (const [number, text] of this.journal.isolationEntries()) {
      while ((tagged.at(-1)?.[0] ?? number) < number) yield* tagged.splice(-1);
      yield [number, JSON.parse(text) as Entry, false];
    }
    yield* tagged.reverse();
  }

  #join(joining: Joining): Member {
    const member = this.arbiter.join(this.#next++, joining);
    this.members.set(joining.run, member);
    return member;
  }

  #saveJoining(member: Member): void {
    const { run, id, keys, exempt, course } = member.joining;
    const joins = JSON.stringify({ run, id, keys, exempt });
    this.#noteEntry(member, member.age, []);
    this.journal.saveIsolation(member.age, `{"joins":${joins},"course":${this.#textOf(course)}}`);
  }

  #textOf(course: Course): string {
    let text = this.#courses.get(course);
    if (text === undefined) this.#courses.set(course, (text = JSON.stringify(course)));
    return text;
  }

  #noteEntry(member: Member, number: number, notes: readonly Note[]): void {
    const numbers = this.#entries.get(member);
    if (numbers) numbers.add(number);
    else this.#entries.set(member, new Set([number]));
    const rounds = this.#rounds.get(member) ?? (notes.some(isSetback) ? new Rounds() : undefined);
    if (!rounds) return;
    this.#rounds.set(member, rounds);
    for (const obsolete of rounds.add(number, notes)) {
      numbers?.delete(obsolete);
      this.journal.saveIsolation(obsolete, undefined);
    }
  }

  /** Returns whether this very member is forgotten. */
  #forget(ended: Member): boolean {
    const forgotten = this.arbiter.forget(ended);
    for (const member of forgotten) {
      const numbers = this.#entries.get(member);
      if (!numbers) continue;
      for (const number of numbers) this.journal.saveIsolation(number, undefined);
      this.#entries.delete(member);
    }
    return forgotten.includes(ended);
  }

  /** A policy cannot vouch for runs that another has admitted. */
  async #checkSignatures({ territories }: Atlas): Promise<void> {
    if (territories.length === 0) return;
    const stored = new Map(JSON.parse((await this.journal.domains()) ?? '[]') as [string, string][]);
    const changed = territories.filter((territory) => stored.get(territory.name) !== signatureOf(territory));
    for (const territory of changed) {
      const { name } = territory;
      const inFlight = [...this.members.values()].filter(({ memberships }) =>
        memberships.some((of) => of.domain === name),
      );
      if (inFlight[0]) {
        const was = stored.has(name) ? `had the policy ${stored.get(name) ?? ''}` : 'did not exist';
        throw new AmendsError(
          'InvalidOptionError',
          `The domain "${name}" ${was} when ${inFlight.length} of the unfinished runs at its sites started, ` +
            `"${inFlight[0].joining.id}" among them. Open the engine with the domains as they were until those have ended.`,
        );
      }
      stored.set(name, signatureOf(territory));
    }
    if (changed.length > 0) this.journal.saveDomains(JSON.stringify([...stored]));
  }
}

/** Its policies hear only of its start and its end, and then forget it. */
function isFleeting({ phases, memberships }: Member): boolean {
  return !phases && memberships.every(({ scheduler }) => !scheduler.forget);
}
