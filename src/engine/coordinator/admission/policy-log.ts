import { damaged } from '../../../../storage/log.js';
import { AmendsError } from '../../../errors.js';
import type { Arbiter } from '../../../isolation/arbiter.js';
import { signatureOf, type Atlas } from '../../../isolation/atlas.js';
import type { Joining, Member, Note } from '../../../isolation/member.js';
import { isSetback, Rounds } from '../../../isolation/rounds.js';
import type { PolicyLogEntry, StoredDomains, StoredLocks } from '../../../store/records.js';
import type { PolicyLogChange, Store } from '../../../store/store.js';

export type PolicyLogSource = Pick<Store, 'policyLog' | 'domains'>;

type LocksByRun = ReadonlyMap<{ readonly number: number; readonly id: string }, StoredLocks>;

/** `isStored` is false for the locks of a run, which stand in for an entry. */
type Replayed = [number: number, entry: PolicyLogEntry, isStored: boolean];

/**
 * What the policies have been told, in order, for as long as they remember the run. An entry shares its batch with the
 * facts that it tells of, so after any crash the two agree.
 */
export class PolicyLog {
  /** The members that have not ended, by the number of their run. */
  readonly members = new Map<number, Member>();
  /** The numbers of each member's entries. */
  readonly #entries = new Map<Member, Set<number>>();
  readonly #rounds = new WeakMap<Member, Rounds>();
  #changes: PolicyLogChange[] | undefined;
  #next = 1;
  #pending: { member: Member; notes: Note[] } | undefined;

  constructor(private readonly arbiter: Arbiter) {}

  /** Resolves to the domains, if they are to be stored afresh. */
  async recover(source: PolicyLogSource, atlas: Atlas, locks: LocksByRun): Promise<StoredDomains | undefined> {
    const byAge = new Map<number, Member>();
    for await (const [number, entry, isStored] of replay(source, locks)) {
      const notes = 'notes' in entry ? entry.notes : [];
      const member =
        'joins' in entry ? this.arbiter.join(number, { ...entry.joins, course: entry.course }) : byAge.get(entry.age);
      if (!member) throw damaged(`entry ${number} of its isolation belongs to no run`);
      if ('joins' in entry) byAge.set(number, member);
      if (isStored) this.#noteEntry(member, number, notes);
      for (const note of notes) this.arbiter.tell(member, note);
      this.#next = number + 1;
    }
    for (const member of byAge.values()) if (!member.ended) this.members.set(member.joining.run, member);
    const domains = await this.#checkSignatures(source, atlas);
    // Not sooner: a run that is forgotten by now may have been what kept another in mind. Those of a domain that is not
    // loaded are left for when it is.
    for (const member of byAge.values()) if (member.ended && member.memberships.length > 0) this.#forget(member);
    return domains;
  }

  /** Returns its locks, if they are all that the log needs to hold of it. */
  joinNew(joining: Joining): StoredLocks | undefined {
    const member = this.#join(joining);
    if (!isFleeting(member)) {
      this.#saveJoining(member);
      return undefined;
    }
    return { age: member.age, keys: joining.keys, course: joining.course };
  }

  joinLate(joining: Joining): Member {
    const member = this.#join(joining);
    this.#saveJoining(member);
    return member;
  }

  tell(member: Member, note: Note): void {
    if (this.#pending?.member !== member) this.#flush();
    this.arbiter.tell(member, note);
    (this.#pending ??= { member, notes: [] }).notes.push(note);
  }

  /** Call it at the end of each decision. */
  takeChanges(): PolicyLogChange[] | undefined {
    this.#flush();
    const changes = this.#changes;
    this.#changes = undefined;
    return changes;
  }

  #flush(): void {
    if (!this.#pending) return;
    const { member, notes } = this.#pending;
    this.#pending = undefined;
    if (member.ended) this.members.delete(member.joining.run);
    if (member.ended && this.#forget(member)) return;
    this.#noteEntry(member, this.#next, notes);
    this.#change(this.#next++, { age: member.age, notes });
  }

  #join(joining: Joining): Member {
    const member = this.arbiter.join(this.#next++, joining);
    this.members.set(joining.run, member);
    return member;
  }

  #saveJoining(member: Member): void {
    const { run, id, keys, exempt, course } = member.joining;
    this.#noteEntry(member, member.age, []);
    this.#change(member.age, { joins: { run, id, keys, exempt }, course });
  }

  #change(number: number, entry: PolicyLogEntry | undefined): void {
    (this.#changes ??= []).push([number, entry]);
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
      this.#change(obsolete, undefined);
    }
  }

  /** Returns whether this very member is forgotten. */
  #forget(ended: Member): boolean {
    const forgotten = this.arbiter.forget(ended);
    for (const member of forgotten) {
      const numbers = this.#entries.get(member);
      if (!numbers) continue;
      for (const number of numbers) this.#change(number, undefined);
      this.#entries.delete(member);
    }
    return forgotten.includes(ended);
  }

  /** A policy cannot vouch for runs that another has admitted. */
  async #checkSignatures(source: PolicyLogSource, { territories }: Atlas): Promise<StoredDomains | undefined> {
    if (territories.length === 0) return undefined;
    const stored = new Map(await source.domains.get(undefined));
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
    return changed.length > 0 ? [...stored] : undefined;
  }
}

/** The entries, with the runs' locks among them in order of age. Those have that order already, since their runs do. */
async function* replay(source: PolicyLogSource, locks: LocksByRun): AsyncGenerator<Replayed> {
  const rest = [...locks]
    .reverse()
    .map(([{ number: run, id }, { age, keys, course }]): Replayed => [
      age,
      { joins: { run, id, keys }, course },
      false,
    ]);
  for await (const [number, entry] of source.policyLog()) {
    while ((rest.at(-1)?.[0] ?? number) < number) yield* rest.splice(-1);
    yield [number, entry, true];
  }
  yield* rest.reverse();
}

/** Its policies hear only of its start and its end, and then forget it. */
function isFleeting({ phases, memberships }: Member): boolean {
  return !phases && memberships.every(({ scheduler }) => !scheduler.forget);
}
