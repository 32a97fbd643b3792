import { higher, older, type Bid, type Kind, type Lane, type BacklogItem } from './lane.js';

/**
 * So that nothing starves, one turn in this many goes to the oldest task with no value to lose, and one to the oldest
 * with some. If they shared a turn, the first would wait as long as the deadlines of the second.
 */
export const FAIR_TURN_EVERY = 8;
/** How old a task must be to be given such a turn: ahead of valued runs, and ahead of urgent tasks too. */
const FAIR_TURN_AGE_MS = 1000;
const FAIR_TURN_AGE_WITH_URGENT_MS = 30_000;

/** Which task goes next, of the lanes that have both a worker and room at their site. */
export function nextOf(lanes: readonly Lane[], now: number): BacklogItem | undefined {
  let urgent, plain, hopeless: BacklogItem | undefined;
  let bid: Bid | undefined;
  for (const lane of lanes) {
    bid = higher(bid, lane.review(now));
    urgent = older(urgent, lane.urgent);
    plain = older(plain, lane.plain);
    hopeless = older(hopeless, lane.hopeless);
  }
  const first = urgent ?? bid?.item;
  if (!first) return plain ?? hopeless;

  // Counted by lane: one count for all could always come due while some lane's site is full.
  for (const { turns } of lanes) {
    turns.plain++;
    turns.valued++;
  }
  const since = now - (urgent ? FAIR_TURN_AGE_WITH_URGENT_MS : FAIR_TURN_AGE_MS);
  return fairTurn(lanes, 'plain', since) ?? fairTurn(lanes, 'valued', since) ?? first;
}

function fairTurn(lanes: readonly Lane[], kind: Kind, since: number): BacklogItem | undefined {
  if (!lanes.some(({ turns }) => turns[kind] >= FAIR_TURN_EVERY)) return undefined;
  const oldest = lanes.reduce<BacklogItem | undefined>((found, lane) => older(found, lane[kind]), undefined);
  if (!oldest || oldest.since > since) return undefined;
  for (const { turns } of lanes) turns[kind] = 0;
  oldest.fairTurn = kind;
  return oldest;
}
