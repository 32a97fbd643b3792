import { isReadOnly } from '../../plan/kinds.js';
import { AgeQueue, SparseAgeQueues } from '../age-queue.js';
import { checkNoOptions, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  BY_AGE,
  type PolicyEvent,
  type Participant,
  type Request,
  type Scheduler,
  type Verdict,
  type Access,
} from '../port.js';

/**
 * Runs are serializable on the keys that they touch, compensations included. A run locks all its keys when it starts,
 * and keeps them until it ends. A step waits while an older run has a lock that conflicts with its own.
 */
export function keyLocks(): Policy;
export function keyLocks(options?: unknown): Policy {
  checkNoOptions(options, 'keyLocks()');
  return policyOf({
    name: 'keyLocks()',
    followsSteps: false,
    anyLayout: true,
    family: BY_AGE,
    open: () => new KeyLocks(),
  });
}

/** The locks of one mode at one site. One on a key is listed under it and as `anywhere`, which a whole site meets. */
class Locks {
  readonly whole = new AgeQueue<Participant>();
  readonly anywhere = new AgeQueue<Participant>();
  readonly keys = new SparseAgeQueues<Participant>();
}

class KeyLocks implements Scheduler {
  readonly #sites = new Map<string, { reads: Locks; writes: Locks }>();
  /** Of steps that repeat, which may have a key for each item. Older locks only ever go, so a verdict lasts. */
  readonly #verdicts = new WeakMap<Access, Verdict>();

  tell(participant: Participant, { type }: PolicyEvent): void {
    if (type !== 'began' && type !== 'ended') return;
    for (const { site, kind, keys } of participant.accesses) {
      const locks = isReadOnly(kind) ? this.#at(site).reads : this.#at(site).writes;
      if (type === 'began') lock(locks, keys, participant);
      else unlock(locks, keys, participant);
    }
  }

  isClear({ age, accesses }: Participant): boolean {
    for (const access of accesses)
      if (access.keys?.length !== 0 && this.#verdictOn(age, access) !== ADMIT) return false;
    return true;
  }

  ask({ age }: Participant, { access, undo }: Request): Verdict {
    if (!access || undo || access.keys?.length === 0) return ADMIT;
    if (!access.repeats) return this.#verdictOn(age, access);
    const last = this.#verdicts.get(access);
    const verdict = last && (last.type === 'admit' || !last.on.ended) ? last : this.#verdictOn(age, access);
    this.#verdicts.set(access, verdict);
    return verdict;
  }

  /** It names the youngest of the older runs, so each end wakes only those next in line. */
  #verdictOn(age: number, access: Access): Verdict {
    const { reads, writes } = this.#at(access.site);
    const verdict = checkAgainst(writes, age, access, ADMIT);
    return isReadOnly(access.kind) || reads.anywhere.size === 0 ? verdict : checkAgainst(reads, age, access, verdict);
  }

  #at(site: string): { reads: Locks; writes: Locks } {
    let locks = this.#sites.get(site);
    if (!locks) this.#sites.set(site, (locks = { reads: new Locks(), writes: new Locks() }));
    return locks;
  }
}

function lock(locks: Locks, keys: Access['keys'], participant: Participant): void {
  if (keys?.length !== 0) locks.anywhere.add(participant);
  if (keys) for (const key of keys) locks.keys.add(key, participant);
  else locks.whole.add(participant);
}

function unlock(locks: Locks, keys: Access['keys'], participant: Participant): void {
  locks.anywhere.remove(participant);
  if (keys) for (const key of keys) locks.keys.remove(key, participant);
  else locks.whole.remove(participant);
}

function checkAgainst(locks: Locks, age: number, { site, keys }: Access, soFar: Verdict): Verdict {
  let verdict = soFar;
  if (keys) for (const key of keys) verdict = meet(verdict, locks.keys.before(key, age), site, key);
  return meet(verdict, (keys ? locks.whole : locks.anywhere).before(age), site, keys?.[0]);
}

function meet(verdict: Verdict, on: Participant | undefined, site: string, key: string | undefined): Verdict {
  return on && (verdict.type === 'admit' || on.age > verdict.on.age) ? { type: 'wait', on, site, key } : verdict;
}
