import { AgeLine, SparseAgeLines } from '../age-line.js';
import { checkNoOptions, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  BY_AGE,
  type News,
  type Party,
  type Request,
  type Scheduler,
  type Verdict,
  type Visit,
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
  readonly whole = new AgeLine<Party>();
  readonly anywhere = new AgeLine<Party>();
  readonly keys = new SparseAgeLines<Party>();
}

class KeyLocks implements Scheduler {
  readonly #sites = new Map<string, { reads: Locks; writes: Locks }>();
  /** Of steps that repeat, which may have a key for each item. Older locks only ever go, so a verdict lasts. */
  readonly #verdicts = new WeakMap<Visit, Verdict>();

  tell(party: Party, { type }: News): void {
    if (type !== 'began' && type !== 'ended') return;
    for (const { site, kind, keys } of party.visits) {
      const locks = kind === 'read' ? this.#at(site).reads : this.#at(site).writes;
      if (type === 'began') lock(locks, keys, party);
      else unlock(locks, keys, party);
    }
  }

  isClear({ age, visits }: Party): boolean {
    for (const visit of visits) if (visit.keys?.length !== 0 && this.#judge(age, visit) !== ADMIT) return false;
    return true;
  }

  ask({ age }: Party, { visit, undo }: Request): Verdict {
    if (!visit || undo || visit.keys?.length === 0) return ADMIT;
    if (!visit.repeats) return this.#judge(age, visit);
    const last = this.#verdicts.get(visit);
    const verdict = last && (last.type === 'admit' || !last.on.ended) ? last : this.#judge(age, visit);
    this.#verdicts.set(visit, verdict);
    return verdict;
  }

  /** It names the youngest of the older runs, so each end wakes only those next in line. */
  #judge(age: number, visit: Visit): Verdict {
    const { reads, writes } = this.#at(visit.site);
    const verdict = judgeAgainst(writes, age, visit, ADMIT);
    return visit.kind === 'read' || reads.anywhere.size === 0 ? verdict : judgeAgainst(reads, age, visit, verdict);
  }

  #at(site: string): { reads: Locks; writes: Locks } {
    let locks = this.#sites.get(site);
    if (!locks) this.#sites.set(site, (locks = { reads: new Locks(), writes: new Locks() }));
    return locks;
  }
}

function lock(locks: Locks, keys: Visit['keys'], party: Party): void {
  if (keys?.length !== 0) locks.anywhere.add(party);
  if (keys) for (const key of keys) locks.keys.add(key, party);
  else locks.whole.add(party);
}

function unlock(locks: Locks, keys: Visit['keys'], party: Party): void {
  locks.anywhere.remove(party);
  if (keys) for (const key of keys) locks.keys.remove(key, party);
  else locks.whole.remove(party);
}

function judgeAgainst(locks: Locks, age: number, { site, keys }: Visit, soFar: Verdict): Verdict {
  let verdict = soFar;
  if (keys) for (const key of keys) verdict = meet(verdict, locks.keys.before(key, age), site, key);
  return meet(verdict, (keys ? locks.whole : locks.anywhere).before(age), site, keys?.[0]);
}

function meet(verdict: Verdict, on: Party | undefined, site: string, key: string | undefined): Verdict {
  return on && (verdict.type === 'admit' || on.age > verdict.on.age) ? { type: 'wait', on, site, key } : verdict;
}
