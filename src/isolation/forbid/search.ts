import type { Participant } from '../port.js';
import type { Element, Term } from './term.js';

export interface Step {
  readonly participant: Participant;
  readonly site: string;
  readonly name: string;
}

/** A partial cycle: it has left a run at `step`, as the element at `position`, and may have begun the term anew. */
interface Reached {
  readonly step: Step;
  readonly position: number;
  readonly wrapped: boolean;
  /** The run that the asked step leads to. */
  readonly first: Participant | undefined;
}

/**
 * Looks for a cycle that spells a term and leaves the asker's run by the step that it asks about. At each site the
 * placed steps come first, in their order, then the asked one, then the open ones in any order. Returns the run that
 * the asked step would have to follow to break the cycle: the youngest, if `open` has the oldest first.
 */
export function findInstance(
  terms: readonly Term[],
  placed: readonly Step[],
  asked: Step,
  open: readonly Step[],
): Participant | undefined {
  const ranks = new Map([...placed, asked].map((step, rank) => [step, rank]));
  const all = [...placed, asked, ...open];
  const graph = {
    ranks,
    bySite: groupBy(all, ({ site }) => site),
    byParticipant: groupBy(all, ({ participant }) => participant),
  };
  for (const term of terms) {
    for (const start of term.elements.keys()) {
      const first = searchFrom(term, start, asked, graph);
      if (first) return first;
    }
  }
  return undefined;
}

/** The asked step is the way out of the element at `start`. The cycle may be anywhere in the term there, so it wraps. */
function searchFrom(
  { elements, follows, lasts, firsts }: Term,
  start: number,
  asked: Step,
  graph: { ranks: Map<Step, number>; bySite: Map<string, Step[]>; byParticipant: Map<Participant, Step[]> },
): Participant | undefined {
  const { ranks, bySite, byParticipant } = graph;
  const closers = new Set(byParticipant.get(asked.participant)?.filter((entry) => fits(elements[start], entry, asked)));
  if (closers.size === 0) return undefined;
  // The steps of a site that have not yet been entered as some element. Each is entered once, so the search is linear.
  const unentered = new Map<string, Step[]>();
  const pending: Reached[] = [{ step: asked, position: start, wrapped: false, first: undefined }];

  for (let from; (from = pending.pop());) {
    const { step } = from;
    const onward = (follows[from.position] ?? []).map((position) => ({ position, wrapped: from.wrapped }));
    if (!from.wrapped && lasts.includes(from.position))
      onward.push(...firsts.map((position) => ({ position, wrapped: true })));
    const comesAfter = (later: Step) => (ranks.get(later) ?? Infinity) >= (ranks.get(step) ?? Infinity);

    for (const { position, wrapped } of onward) {
      const name = `${position} ${wrapped} ${step.site}`;
      const waiting = unentered.get(name) ?? [...(bySite.get(step.site) ?? [])];
      unentered.set(name, waiting);
      const entries = waiting.splice(waiting.findLastIndex((other) => !comesAfter(other)) + 1);
      for (const entry of entries) {
        if (entry.participant === step.participant) {
          waiting.push(entry);
          continue;
        }
        const first = from.first ?? entry.participant;
        if (wrapped && position === start && closers.has(entry)) return first;
        for (const exit of byParticipant.get(entry.participant) ?? []) {
          if (fits(elements[position], entry, exit)) pending.push({ step: exit, position, wrapped, first });
        }
      }
    }
  }
  return undefined;
}

function fits(element: Element | undefined, entry: Step, exit: Step): boolean {
  if (!element?.workflow(entry.participant.workflow) || (element.entry ?? entry.name) !== entry.name) return false;
  if (element.steps !== 'any' && (element.steps === 'one') !== (entry === exit)) return false;
  return (element.exit ?? exit.name) === exit.name;
}

function groupBy<Key>(steps: readonly Step[], keyOf: (step: Step) => Key): Map<Key, Step[]> {
  const groups = new Map<Key, Step[]>();
  for (const step of steps) {
    const group = groups.get(keyOf(step));
    if (group) group.push(step);
    else groups.set(keyOf(step), [step]);
  }
  return groups;
}
