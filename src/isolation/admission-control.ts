import { present } from '../errors.js';
import { ROLES } from '../plan/kinds.js';
import { AgeQueues } from './age-queue.js';
import type { DomainDefinition } from './domain.js';
import type { DomainRegistry } from './domain-registry.js';
import { count } from './participant.js';
import { BY_AGE, type Access, type Participant, type PolicyEvent, type Scheduler, type Wait } from './port.js';
import { resolveAccessSet, type ResolvedAccessSet } from './resolved-access-set.js';
import type { AccessSet, BeginRecord, Transaction, Enlistment, Note } from './transaction.js';

/** A policy's verdict to wait or abort, with the domain that gave it and the transaction that it names. */
export type Denial = { readonly domain: string; readonly on: Transaction } & (
  Omit<Wait, 'on'> | { readonly type: 'abort'; readonly why: string }
);

/** Puts each request of a run to all its domains, and tells them all what becomes of it. */
export class AdmissionControl {
  /** Whether any policy can wait for a younger run. If none can, waits alone make no deadlock. */
  readonly mayDeadlock: boolean;
  readonly #schedulers = new Map<DomainDefinition, Scheduler>();
  readonly #transactions = new Map<number, Transaction>();
  readonly #resolved = new WeakMap<AccessSet, ResolvedAccessSet>();
  // By site, and kept only if some workflow is mixed.
  readonly #everyone = new AgeQueues<Transaction>();
  readonly #mixed = new AgeQueues<Transaction>();

  constructor(private readonly registry: DomainRegistry) {
    for (const domain of registry.domains) this.#schedulers.set(domain, domain.rules.open());
    this.mayDeadlock = registry.domains.some(({ rules }) => rules.family !== BY_AGE);
  }

  /** Enlists a transaction in its domains. Each must be younger than the last. */
  begin(age: number, record: BeginRecord): Transaction {
    const { registry } = this;
    const { accessSet, keys } = record;
    const { workflow, undo } = accessSet;
    const { planned, perDomain, mixed, backtracks, followsSteps } = this.#resolve(accessSet);
    const accesses = planned.map(({ step, site, kind, repeats, vital }, index): Access => {
      const own = keys[index] ?? undefined;
      return {
        step,
        site,
        kind,
        repeats,
        vital,
        keys: own,
        possible: true,
        inFlight: 0,
        done: 0,
        undoing: 0,
        undone: 0,
      };
    });
    const commitDecision = undo ? 'commit' : 'open';
    const enlistments = perDomain.map(({ domain, sites }): Enlistment => {
      const own = perDomain.length === 1 ? accesses : accesses.filter(({ site }) => sites.includes(site));
      return {
        domain: domain.name,
        scheduler: present(this.#schedulers.get(domain), 'the scheduler of a domain'),
        followsSteps: domain.rules.followsSteps,
        participant: {
          age,
          workflow,
          accesses: own,
          sites,
          backtracks,
          undoes: undo === true,
          commitDecision,
          ended: false,
        },
      };
    });
    const transaction: Transaction = {
      age,
      begin: record,
      accesses,
      enlistments,
      phases: followsSteps ? new Map() : undefined,
      mixed,
      clear: false,
      commitDecision,
      bound: false,
      ended: false,
      remembered: enlistments.length,
    };
    this.#transactions.set(age, transaction);
    this.#list(transaction, 'add');
    for (const { scheduler, participant } of enlistments) scheduler.tell(participant, BEGAN);
    transaction.clear = !followsSteps && !registry.hasMixed && enlistments.every(isClear);
    return transaction;
  }

  /** Nothing means that every domain admits it. An abort outranks a wait. */
  ask(transaction: Transaction, access: Access | undefined, undo: boolean, binds: boolean): Denial | undefined {
    if (transaction.begin.exempt) return undefined;
    let denial = this.#waitForMixed(transaction);
    for (const { domain, scheduler, participant } of denial ? [] : transaction.enlistments) {
      const verdict = scheduler.ask(participant, { access: within(participant, transaction, access), undo, binds });
      if (verdict.type === 'admit' || (denial && verdict.type === 'wait')) continue;
      denial = {
        ...verdict,
        domain,
        on: present(this.#transactions.get(verdict.on.age), 'the run that another waits for'),
      };
    }
    return denial;
  }

  tell(transaction: Transaction, note: Note): void {
    const event = eventOf(transaction, note);
    count(event);
    if (note.length === 3) transaction.phases?.set(note[2], note[0]);
    if (event.type === 'sent' && event.binds) transaction.bound = true;
    if (note[0] === 'commit' || note[0] === 'abort') transaction.commitDecision = note[0];
    if (note[0] === 'ended') {
      transaction.ended = true;
      transaction.phases?.clear();
      this.#list(transaction, 'remove');
      this.withdraw(transaction);
    }
    for (const { scheduler, participant, followsSteps } of transaction.enlistments) {
      participant.commitDecision = transaction.commitDecision;
      participant.ended = transaction.ended;
      if (!followsSteps && !transaction.ended) continue;
      if (!('access' in event) || within(participant, transaction, event.access)) scheduler.tell(participant, event);
      else if (event.type === 'sent') scheduler.tell(participant, { ...event, access: undefined });
    }
  }

  withdraw(transaction: Transaction): void {
    for (const { scheduler, participant } of transaction.enlistments) scheduler.withdraw?.(participant);
  }

  /** Call it once for each transaction that has ended. Returns those that no domain remembers any more. */
  forget(ended: Transaction): Transaction[] {
    const forgotten = ended.enlistments.length === 0 ? [ended] : [];
    for (const { scheduler, participant } of ended.enlistments) {
      for (const { age } of scheduler.forget?.() ?? [participant]) {
        const transaction = present(this.#transactions.get(age), 'a run that a policy forgets');
        if (--transaction.remembered === 0) forgotten.push(transaction);
      }
    }
    for (const { age } of forgotten) this.#transactions.delete(age);
    return forgotten;
  }

  #resolve(accessSet: AccessSet): ResolvedAccessSet {
    let resolved = this.#resolved.get(accessSet);
    if (!resolved) this.#resolved.set(accessSet, (resolved = resolveAccessSet(accessSet, this.registry)));
    return resolved;
  }

  /** A mixed run waits for all older runs at its sites, and all younger ones for it. Then no policy has work to do. */
  #waitForMixed({ age, accesses, mixed }: Transaction): Denial | undefined {
    if (!this.registry.hasMixed) return undefined;
    for (const { site } of accesses) {
      const on = (mixed ? this.#everyone : this.#mixed).get(site)?.before(age);
      if (on) return { type: 'wait', on, site, domain: this.registry.at(site)[0]?.name ?? '' };
    }
    return undefined;
  }

  #list(transaction: Transaction, change: 'add' | 'remove'): void {
    if (!this.registry.hasMixed) return;
    for (const { site } of transaction.accesses) {
      this.#everyone[change](site, transaction);
      if (transaction.mixed) this.#mixed[change](site, transaction);
    }
  }
}

const BEGAN: PolicyEvent = { type: 'began' };

function isClear({ scheduler, participant }: Enlistment): boolean {
  return scheduler.isClear?.(participant) ?? false;
}

function eventOf({ accesses }: Transaction, note: Note): PolicyEvent {
  if (note.length === 1) {
    if (note[0] === 'bound') return { type: 'sent', access: undefined, undo: false, binds: true };
    return { type: note[0] === 'ended' ? 'ended' : 'decided' };
  }
  const [type, index] = note;
  const access = present(accesses[index], 'a step of an isolated run');
  if (type === 'undoSent') return { type: 'sent', access, undo: true, binds: false };
  return type === 'sent' ? { type, access, undo: false, binds: isBinding(access) } : { type, access };
}

export function isBinding({ kind }: Access): boolean {
  return ROLES[kind].noReturnAt !== undefined;
}

function within(participant: Participant, transaction: Transaction, access: Access | undefined): Access | undefined {
  return access && (participant.accesses === transaction.accesses || participant.sites.includes(access.site))
    ? access
    : undefined;
}
