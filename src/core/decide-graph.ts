import { present } from '../errors.js';
import type { GraphCode, GraphPredicate, MemberState } from '../plan/code.js';
import { ROLES } from '../plan/kinds.js';
import { nextOpening } from '../time/window.js';
import { errorInfo, type ErrorInfo } from '../values/error-info.js';
import { callNow } from './callback.js';
import { isDropped, type GroupState, type NodeState } from './state.js';
import { awaitWindow, windowOf } from './step-window.js';
import { consider } from './tree.js';
import { record, type Draft } from './decision.js';

/** Accepts a graph, starts those of its members that may start, or fails it. Safe to call at any time. */
export function decideGraph(draft: Draft, graph: GroupState): void {
  if (graph.status !== 'active' || isDropped(graph) || graph.secure) return;
  const { run, now } = draft;
  const node = graph.id;
  const code = present(draft.definition?.code[graph.plan.id]?.graph, 'the code of a graph');
  const view = new GraphView(graph, code);
  const fail = (error: ErrorInfo) => record(draft, { type: 'failed', at: now, node, error });

  const accepted = view.isAcceptable();
  if (view.error) return fail(view.error);
  if (accepted) return record(draft, { type: 'accepted', at: now, node });

  const { begun } = graph;
  const opening = admitMembers(draft, graph, view);
  const error = view.error as ErrorInfo | undefined;
  if (error) fail(error);
  // A start changes the state, which may now be acceptable or let an earlier member start.
  else if (graph.begun > begun) consider(run, graph);
  else if (opening < Infinity) draft.commands.push({ type: 'timer', node, at: opening });
  else if (!view.states.includes('E')) {
    const message = `The graph of ${(graph.plan.keys ?? []).join(', ')} ended in ${view.states.join('')}, which is not acceptable.`;
    fail(graph.error ?? { name: 'GraphFailedError', message });
  }
}

/** Starts the members that may start. Returns when the next window opens for one that waits for nothing else. */
function admitMembers(draft: Draft, graph: GroupState, view: GraphView): number {
  const { sorted, before } = present(graph.plan.graphOrder, 'the order of a graph');
  const holdsBack = new Set<number>();
  let earliest = Infinity;
  for (const place of sorted) {
    const member = present(graph.members[place], 'a member of a graph');
    const state = view.states[place];
    if (before[place]?.some((earlier) => holdsBack.has(earlier))) holdsBack.add(place);
    else if (state === 'E') {
      if (view.wants(place)) holdsBack.add(place);
    } else if (state === 'N' && view.wants(place)) {
      holdsBack.add(place);
      const opening = openingOf(draft, member);
      if (opening > draft.now) earliest = Math.min(earliest, opening);
      else {
        record(draft, { type: 'admitted', at: draft.now, node: member.id });
        view.set(place, 'E');
      }
    }
  }
  return earliest;
}

/** A member stays at `N` until its window opens. One whose window is broken or gone is started, and fails. */
function openingOf(draft: Draft, member: NodeState): number {
  if (!member.isStep || !ROLES[member.kind].forward) return draft.now;
  const { window } = windowOf(draft, member);
  const opening = (window && nextOpening(window, draft.now)) ?? draft.now;
  if (opening > draft.now) awaitWindow(draft, member, opening);
  return opening;
}

/** A graph's state as the user's predicates see it. One that throws counts as false, and leaves its `error`. */
class GraphView {
  readonly states: MemberState[];
  error: ErrorInfo | undefined;
  #record: Readonly<Record<string, MemberState>> | undefined;

  constructor(
    private readonly graph: GroupState,
    private readonly code: GraphCode,
  ) {
    this.states = graph.members.map(stateOf);
  }

  set(place: number, state: MemberState): void {
    this.states[place] = state;
    this.#record = undefined;
  }

  isAcceptable(): boolean {
    const { accept } = this.code;
    return typeof accept === 'function' ? this.#ask(accept) : accept.includes(this.states.join(''));
  }

  wants(place: number): boolean {
    const when = this.code.when[place];
    return !this.error && (!when || this.#ask(when));
  }

  #ask(predicate: GraphPredicate): boolean {
    const { keys = [] } = this.graph.plan;
    this.#record ??= Object.freeze(Object.fromEntries(keys.map((key, place) => [key, this.states[place] ?? 'N'])));
    try {
      return Boolean(callNow(predicate, this.#record, 'A graph predicate'));
    } catch (error) {
      this.error = errorInfo(error);
      return false;
    }
  }
}

/** A member that has failed counts as executing until it is undone, so that its alternative never overlaps it. */
function stateOf({ status, undo }: NodeState): MemberState {
  if (status === 'idle') return 'N';
  if (status === 'succeeded') return 'S';
  return undo === 'done' ? 'F' : 'E';
}
