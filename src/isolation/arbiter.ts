import { present } from '../errors.js';
import { ROLES } from '../plan/kinds.js';
import { AgeLines } from './age-line.js';
import type { Atlas } from './atlas.js';
import type { Territory } from './domain.js';
import type { Course, Joining, Member, Membership, Note } from './member.js';
import { count } from './party.js';
import { BY_AGE, type News, type Scheduler, type Visit, type Wait } from './port.js';
import { routeOf, type Route } from './route.js';

/** A policy's verdict, with the domain that gave it and the member that it names. */
export type Objection = { readonly domain: string; readonly on: Member } & (
  Omit<Wait, 'on'> | { readonly type: 'abort'; readonly why: string }
);

/** Puts each request of a run to all its domains, and tells them all what becomes of it. */
export class Arbiter {
  /** Whether any policy can wait for a younger run. If none can, waits alone make no deadlock. */
  readonly mayDeadlock: boolean;
  readonly #schedulers = new Map<Territory, Scheduler>();
  readonly #members = new Map<number, Member>();
  readonly #routes = new WeakMap<Course, Route>();
  // By site, and kept only if some workflow is mixed.
  readonly #everyone = new AgeLines<Member>();
  readonly #mixed = new AgeLines<Member>();

  constructor(private readonly atlas: Atlas) {
    for (const territory of atlas.territories) this.#schedulers.set(territory, territory.rules.open());
    this.mayDeadlock = atlas.territories.some(({ rules }) => rules.family !== BY_AGE);
  }

  /** Each must be younger than the last. */
  join(age: number, joining: Joining): Member {
    const { atlas } = this;
    const { course, keys } = joining;
    const { workflow, undo } = course;
    const { planned, regions, mixed, backtracks, followsSteps } = this.#routeOf(course);
    const visits = planned.map(({ step, site, kind, repeats, steady }, place): Visit => {
      const own = keys[place] ?? undefined;
      return {
        step,
        site,
        kind,
        repeats,
        steady,
        keys: own,
        possible: true,
        flying: 0,
        done: 0,
        undoing: 0,
        undone: 0,
      };
    });
    const fate = undo ? 'commit' : 'open';
    const memberships = regions.map(({ territory, sites }): Membership => {
      const own = regions.length === 1 ? visits : visits.filter(({ site }) => sites.includes(site));
      return {
        domain: territory.name,
        scheduler: present(this.#schedulers.get(territory), 'the scheduler of a domain'),
        followsSteps: territory.rules.followsSteps,
        party: { age, workflow, visits: own, sites, backtracks, undoes: undo === true, fate, ended: false },
      };
    });
    const member: Member = {
      age,
      joining,
      visits,
      memberships,
      phases: followsSteps ? new Map() : undefined,
      mixed,
      clear: false,
      fate,
      bound: false,
      ended: false,
      remembered: memberships.length,
    };
    this.#members.set(age, member);
    this.#list(member, 'add');
    for (const { scheduler, party } of memberships) scheduler.tell(party, BEGAN);
    member.clear = !followsSteps && !atlas.hasMixed && memberships.every(isClear);
    return member;
  }

  /** Nothing means that every domain admits it. An abort outranks a wait. */
  ask(member: Member, visit: Visit | undefined, undo: boolean, binds: boolean): Objection | undefined {
    if (member.joining.exempt) return undefined;
    let objection = this.#company(member);
    for (const { domain, scheduler, party } of objection ? [] : member.memberships) {
      const verdict = scheduler.ask(party, { visit: within(party, member, visit), undo, binds });
      if (verdict.type === 'admit' || (objection && verdict.type === 'wait')) continue;
      objection = {
        ...verdict,
        domain,
        on: present(this.#members.get(verdict.on.age), 'the run that another waits for'),
      };
    }
    return objection;
  }

  tell(member: Member, note: Note): void {
    const news = newsOf(member, note);
    count(news);
    if (note.length === 3) member.phases?.set(note[2], note[0]);
    if (news.type === 'sent' && news.binds) member.bound = true;
    if (note[0] === 'commit' || note[0] === 'abort') member.fate = note[0];
    if (note[0] === 'ended') {
      member.ended = true;
      member.phases?.clear();
      this.#list(member, 'remove');
      this.withdraw(member);
    }
    for (const { scheduler, party, followsSteps } of member.memberships) {
      party.fate = member.fate;
      party.ended = member.ended;
      if (!followsSteps && !member.ended) continue;
      if (!('visit' in news) || within(party, member, news.visit)) scheduler.tell(party, news);
      else if (news.type === 'sent') scheduler.tell(party, { ...news, visit: undefined });
    }
  }

  withdraw(member: Member): void {
    for (const { scheduler, party } of member.memberships) scheduler.withdraw?.(party);
  }

  /** Call it once for each member that has ended. Returns those that no domain remembers any more. */
  forget(ended: Member): Member[] {
    const forgotten = ended.memberships.length === 0 ? [ended] : [];
    for (const { scheduler, party } of ended.memberships) {
      for (const { age } of scheduler.forget?.() ?? [party]) {
        const member = present(this.#members.get(age), 'a run that a policy forgets');
        if (--member.remembered === 0) forgotten.push(member);
      }
    }
    for (const { age } of forgotten) this.#members.delete(age);
    return forgotten;
  }

  #routeOf(course: Course): Route {
    let route = this.#routes.get(course);
    if (!route) this.#routes.set(course, (route = routeOf(course, this.atlas)));
    return route;
  }

  /** A mixed run waits for all older runs at its sites, and all younger ones for it. Then no policy has work to do. */
  #company({ age, visits, mixed }: Member): Objection | undefined {
    if (!this.atlas.hasMixed) return undefined;
    for (const { site } of visits) {
      const on = (mixed ? this.#everyone : this.#mixed).get(site)?.before(age);
      if (on) return { type: 'wait', on, site, domain: this.atlas.at(site)[0]?.name ?? '' };
    }
    return undefined;
  }

  #list(member: Member, change: 'add' | 'remove'): void {
    if (!this.atlas.hasMixed) return;
    for (const { site } of member.visits) {
      this.#everyone[change](site, member);
      if (member.mixed) this.#mixed[change](site, member);
    }
  }
}

const BEGAN: News = { type: 'began' };

function isClear({ scheduler, party }: Membership): boolean {
  return scheduler.isClear?.(party) ?? false;
}

function newsOf({ visits }: Member, note: Note): News {
  if (note.length === 1) {
    if (note[0] === 'bound') return { type: 'sent', visit: undefined, undo: false, binds: true };
    return { type: note[0] === 'ended' ? 'ended' : 'decided' };
  }
  const [type, place] = note;
  const visit = present(visits[place], 'a step of an isolated run');
  if (type === 'undoSent') return { type: 'sent', visit, undo: true, binds: false };
  return type === 'sent' ? { type, visit, undo: false, binds: isBinding(visit) } : { type, visit };
}

export function isBinding({ kind }: Visit): boolean {
  return ROLES[kind].noReturnAt !== undefined;
}

function within(party: Membership['party'], member: Member, visit: Visit | undefined): Visit | undefined {
  return visit && (party.visits === member.visits || party.sites.includes(visit.site)) ? visit : undefined;
}
