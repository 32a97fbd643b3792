import { damaged } from '../../../../storage/log.js';
import { AmendsError } from '../../../errors.js';
import type { AdmissionControl } from '../../../isolation/admission-control.js';
import { signatureOf, type DomainRegistry } from '../../../isolation/domain-registry.js';
import { hadNoEffect, RetryCompactor } from '../../../isolation/retry-compactor.js';
import type { BeginRecord, Transaction, Note } from '../../../isolation/transaction.js';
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
  /** The transactions that have not ended, by the number of their run. */
  readonly transactions = new Map<number, Transaction>();
  /** The numbers of each transaction's entries. */
  readonly #entries = new Map<Transaction, Set<number>>();
  readonly #compactors = new WeakMap<Transaction, RetryCompactor>();
  #changes: PolicyLogChange[] | undefined;
  #next = 1;
  #pending: { transaction: Transaction; notes: Note[] } | undefined;

  constructor(private readonly admission: AdmissionControl) {}

  /** Resolves to the domains, if they are to be stored afresh. */
  async recover(
    source: PolicyLogSource,
    registry: DomainRegistry,
    locks: LocksByRun,
  ): Promise<StoredDomains | undefined> {
    const byAge = new Map<number, Transaction>();
    for await (const [number, entry, isStored] of replay(source, locks)) {
      const notes = 'notes' in entry ? entry.notes : [];
      const transaction =
        'joins' in entry
          ? this.admission.begin(number, { ...entry.joins, accessSet: entry.course })
          : byAge.get(entry.age);
      if (!transaction) throw damaged(`entry ${number} of its isolation belongs to no run`);
      if ('joins' in entry) byAge.set(number, transaction);
      if (isStored) this.#noteEntry(transaction, number, notes);
      for (const note of notes) this.admission.tell(transaction, note);
      this.#next = number + 1;
    }
    for (const transaction of byAge.values())
      if (!transaction.ended) this.transactions.set(transaction.begin.run, transaction);
    const signatures = await this.#checkSignatures(source, registry);
    // Not sooner: a run that is forgotten by now may have been what kept another in mind. Those of a domain that is not
    // loaded are left for when it is.
    for (const transaction of byAge.values())
      if (transaction.ended && transaction.enlistments.length > 0) this.#forget(transaction);
    return signatures;
  }

  /** Returns its locks, if they are all that the log needs to hold of it. */
  beginNew(record: BeginRecord): StoredLocks | undefined {
    const transaction = this.#begin(record);
    if (!isTransient(transaction)) {
      this.#saveBegin(transaction);
      return undefined;
    }
    return { age: transaction.age, keys: record.keys, course: record.accessSet };
  }

  beginLate(record: BeginRecord): Transaction {
    const transaction = this.#begin(record);
    this.#saveBegin(transaction);
    return transaction;
  }

  tell(transaction: Transaction, note: Note): void {
    if (this.#pending?.transaction !== transaction) this.#flush();
    this.admission.tell(transaction, note);
    (this.#pending ??= { transaction, notes: [] }).notes.push(note);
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
    const { transaction, notes } = this.#pending;
    this.#pending = undefined;
    if (transaction.ended) this.transactions.delete(transaction.begin.run);
    if (transaction.ended && this.#forget(transaction)) return;
    this.#noteEntry(transaction, this.#next, notes);
    this.#change(this.#next++, { age: transaction.age, notes });
  }

  #begin(record: BeginRecord): Transaction {
    const transaction = this.admission.begin(this.#next++, record);
    this.transactions.set(record.run, transaction);
    return transaction;
  }

  #saveBegin(transaction: Transaction): void {
    const { run, id, keys, exempt, accessSet } = transaction.begin;
    this.#noteEntry(transaction, transaction.age, []);
    this.#change(transaction.age, { joins: { run, id, keys, exempt }, course: accessSet });
  }

  #change(number: number, entry: PolicyLogEntry | undefined): void {
    (this.#changes ??= []).push([number, entry]);
  }

  #noteEntry(transaction: Transaction, number: number, notes: readonly Note[]): void {
    const numbers = this.#entries.get(transaction);
    if (numbers) numbers.add(number);
    else this.#entries.set(transaction, new Set([number]));
    const compactor = this.#compactors.get(transaction) ?? (notes.some(hadNoEffect) ? new RetryCompactor() : undefined);
    if (!compactor) return;
    this.#compactors.set(transaction, compactor);
    for (const obsolete of compactor.add(number, notes)) {
      numbers?.delete(obsolete);
      this.#change(obsolete, undefined);
    }
  }

  /** Returns whether this very transaction is forgotten. */
  #forget(ended: Transaction): boolean {
    const forgotten = this.admission.forget(ended);
    for (const transaction of forgotten) {
      const numbers = this.#entries.get(transaction);
      if (!numbers) continue;
      for (const number of numbers) this.#change(number, undefined);
      this.#entries.delete(transaction);
    }
    return forgotten.includes(ended);
  }

  /** A policy cannot vouch for runs that another has admitted. */
  async #checkSignatures(source: PolicyLogSource, { domains }: DomainRegistry): Promise<StoredDomains | undefined> {
    if (domains.length === 0) return undefined;
    const stored = new Map(await source.domains.get(undefined));
    const changed = domains.filter((domain) => stored.get(domain.name) !== signatureOf(domain));
    for (const domain of changed) {
      const { name } = domain;
      const inFlight = [...this.transactions.values()].filter(({ enlistments }) =>
        enlistments.some((of) => of.domain === name),
      );
      if (inFlight[0]) {
        const was = stored.has(name) ? `had the policy ${stored.get(name) ?? ''}` : 'did not exist';
        throw new AmendsError(
          'InvalidOptionError',
          `The domain "${name}" ${was} when ${inFlight.length} of the unfinished runs at its sites started, ` +
            `"${inFlight[0].begin.id}" among them. Open the engine with the domains as they were until those have ended.`,
        );
      }
      stored.set(name, signatureOf(domain));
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
function isTransient({ phases, enlistments }: Transaction): boolean {
  return !phases && enlistments.every(({ scheduler }) => !scheduler.forget);
}
