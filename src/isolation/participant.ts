import { isCompensatable, ROLES, type Role } from '../plan/kinds.js';
import type { PolicyEvent, Participant, Access, Wait } from './port.js';

// What follows from a participant's counts, for any policy to use.

export function count(event: PolicyEvent): void {
  if (!('access' in event) || !event.access) return;
  const { access } = event;
  switch (event.type) {
    case 'sent':
      if (event.undo) access.undoing++;
      else access.inFlight++;
      return;
    case 'done':
    case 'cleared':
      access.inFlight--;
      access.done++;
      if (event.type === 'cleared') access.undone++;
      if (!access.repeats) access.possible = false;
      return;
    case 'refused':
    case 'returned':
      access.inFlight--;
      return;
    case 'undone':
      access.undoing--;
      access.undone++;
      return;
    case 'closed':
      access.possible = false;
  }
}

/** A forward operation is in flight, or may still be sent. */
export function isOpen(access: Access): boolean {
  return access.possible || access.inFlight > 0;
}

/** A write that is no part of its run's outcome: it is never undone, and the run goes on without it. */
export function isNotice(kind: Role): boolean {
  return ROLES[kind].canFail === 'waived';
}

/** Whether what a step leaves at its site follows its run's commit or abort. That of a read or a notice does not. */
export function showsOutcome({ kind }: Access): boolean {
  return ROLES[kind].isKept;
}

/** An effect stands that an abort would compensate, or is compensating. */
export function stands(access: Access): boolean {
  return isCompensatable(access.kind) && access.done > access.undone;
}

export function mayCompensate(participant: Participant, access: Access): boolean {
  return stands(access) && !participant.ended && (participant.commitDecision !== 'commit' || !access.vital);
}

/** It takes one step at each of its sites, and none is undone unless it aborts. The papers know no other kind. */
export function isRegular({ accesses, sites, backtracks }: Participant): boolean {
  return !backtracks && accesses.length === sites.length && accesses.every(({ vital, repeats }) => vital && !repeats);
}

export function sitesWhere(participant: Participant, test: (access: Access) => boolean): string[] {
  return [...new Set(participant.accesses.flatMap((access) => (test(access) ? access.site : [])))];
}

export function waitFor(on: Participant, site?: string): Wait {
  return { type: 'wait', on, site };
}
