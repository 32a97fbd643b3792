import { roundsOf } from '../../core/copies.js';
import type { GroupState, NodeState, RunState } from '../../core/state.js';
import { present } from '../../errors.js';
import { repeats } from '../../plan/kinds.js';
import type { LaidOut, Layout } from '../../plan/layout.js';
import type { NodeViewState, DiagramNode, Windows } from '../../rpc/queries.js';
import { withoutGaps } from '../../values/without-gaps.js';
import { stateOf } from '../view.js';
import { placesOfNoReturn } from './no-return.js';

/** Once this many nodes are drawn, a group shows only the member that matters most. */
const MAX_NODES = 200;
const MAX_DEPTH = 24;
const MAX_ITEMS = 3;
const MAX_MEMBERS = 24;

/** What is drawn first when not all can be. */
const URGENCY: Record<NodeViewState, number> = {
  stuck: 4,
  failed: 3,
  undoing: 2,
  running: 2,
  waiting: 1,
  awaiting: 1,
  held: 0,
  pending: 0,
  unused: 0,
  succeeded: 0,
  undone: 0,
};

export interface Drawn {
  run: RunState;
  /** The part of a node of the diagram that the run's facts tell. */
  describe(node: NodeState): Partial<DiagramNode>;
  /** The step at which it passed its point of no return. */
  passedAt: NodeState | undefined;
}

/** Makes one drawing of a plan or a run. However large that is, the drawing has a few hundred nodes at most. */
export class Diagram {
  readonly #noReturn: Set<number>;
  /** Of the nodes that have any. A loop's ids rise for ever, so they cannot index a list. */
  readonly #urgencies = new Map<NodeState, number>();
  #room = MAX_NODES;

  constructor(
    private readonly layout: Layout,
    private readonly windows: Windows = {},
    private readonly drawn?: Drawn,
  ) {
    // Such a run is past that point, though the step at which it passed may be forgotten.
    const isPast = drawn?.run.forgotEffects === true;
    this.#noReturn = isPast ? new Set() : placesOfNoReturn(layout);
    const nodes = drawn?.run.nodes ?? [];
    // A node's id is above its parent's. A group is as urgent as the most urgent step in it.
    for (const node of nodes.toReversed()) {
      const own = node.isStep || node.stuck !== undefined ? URGENCY[stateOf(node)] : 0;
      const urgency = Math.max(own, this.#urgencyOf(node));
      if (urgency > 0) this.#urgencies.set(node, urgency);
      if (node.parent && urgency > this.#urgencyOf(node.parent)) this.#urgencies.set(node.parent, urgency);
    }
  }

  draw(): DiagramNode {
    return this.drawn ? this.#ofRun(this.drawn.run.root, 0) : this.#ofPlan(0, 0, 'plan');
  }

  /** A node of the run without its members. */
  alone(node: NodeState): DiagramNode {
    const { run, passedAt } = present(this.drawn, 'the run of a drawing');
    const mayPass = passedAt ? node === passedAt : run.commitDecision !== 'undo' && this.#noReturn.has(node.plan.id);
    return {
      ...this.#bare(node.plan, String(node.id), mayPass, node === passedAt),
      place: placeOf(node),
      ...this.drawn?.describe(node),
    };
  }

  #ofRun(node: NodeState, depth: number): DiagramNode {
    const drawing = this.alone(node);
    if (node.isStep) return drawing;
    // An `each` that has yet to get its items, or a loop with no round, shows the plan that they would follow.
    if (node.kind === 'loop' ? node.members.length === 0 : repeats(node.kind) && !node.slots) {
      return { ...drawing, members: [this.#ofPlan(node.plan.id + 1, depth + 1, drawing.id)] };
    }
    const member = (place: number) => present(node.members[place], 'a member');
    const size = node.members.length;
    const places = this.#choose(drawing, size, depth, node);
    const members = places.map((place) => this.#ofRun(member(place), depth + 1));
    return withMembers({ ...drawing, size, ...(places.length < size && { tally: tallyOf(node.members) }) }, members);
  }

  #ofPlan(id: number, depth: number, scope: string): DiagramNode {
    const node = present(this.layout[id], 'a node of the plan');
    const drawing = this.#bare(node, `${scope}.${id}`, !this.drawn?.passedAt && this.#noReturn.has(id), false);
    const places = this.#choose(drawing, drawing.size, depth);
    const members = places.map((place) => this.#ofPlan(present(node.members[place], 'a member'), depth + 1, scope));
    return withMembers(drawing, members);
  }

  #bare(node: LaidOut, id: string, noReturn: boolean, passed: boolean): DiagramNode {
    const { kind, name, count, order, expires, child, place } = node;
    this.#room--;
    return withoutGaps({
      id,
      kind,
      name,
      count,
      order,
      expires,
      place,
      key: this.layout[node.parent ?? -1]?.keys?.[place],
      runs: child,
      needs: node.needs && Object.keys(node.needs).slice(0, MAX_MEMBERS),
      noReturn: noReturn ? { at: node.fallible ? 'success' : 'start', passed } : undefined,
      size: node.members.length,
      attempts: [],
      members: [],
    });
  }

  /** The places of the members to draw: those that were asked for, or else the most urgent and their neighbours. */
  #choose({ id, kind }: DiagramNode, size: number, depth: number, group?: GroupState): number[] {
    const asked = Object.hasOwn(this.windows, id) ? this.windows[id] : undefined;
    if (depth >= MAX_DEPTH || this.#room <= -MAX_NODES) return [];
    const usual = repeats(kind) ? MAX_ITEMS : MAX_MEMBERS;
    const most = Math.min(size, this.#room > 0 || asked !== undefined ? usual : 1);
    const stretch = (from: number) => {
      const first = Math.max(0, Math.min(from, size - most));
      return Array.from({ length: most }, (_, offset) => first + offset);
    };
    const urgencyAt = (place: number) => (group ? this.#urgencyOf(present(group.members[place], 'a member')) : 0);
    if (most === size) return stretch(0);
    if (asked !== undefined) return stretch(group?.kind === 'loop' ? placeOfRound(group, asked) : asked);
    if (kind === 'loop') {
      // A failure that the loop has gone on from matters less than the round that it is in.
      const newestFirst = Array.from({ length: size }, (_, back) => size - 1 - back);
      const stuck = newestFirst.filter((place) => urgencyAt(place) === URGENCY.stuck);
      const undoing = newestFirst.filter((place) => stateOf(present(group?.members[place], 'a round')) === 'undoing');
      return [...new Set([...stuck, ...undoing.slice(0, 1), ...newestFirst])].slice(0, most).sort((a, b) => a - b);
    }

    const byUrgency: number[][] = [[], [], [], [], []];
    for (let place = 0; place < size; place++) {
      const alike = byUrgency[urgencyAt(place)];
      if (alike && alike.length < most) alike.push(place);
    }
    const urgent = byUrgency.slice(1).reverse().flat();
    const around = stretch((urgent[0] ?? 0) - Math.floor(most / 2));
    return [...new Set([...urgent, ...around])].slice(0, most).sort((a, b) => a - b);
  }

  #urgencyOf(node: NodeState): number {
    return this.#urgencies.get(node) ?? 0;
  }
}

function placeOf(node: NodeState): number {
  const { parent, item, plan } = node;
  if (parent?.kind === 'loop') return parent.members.indexOf(node);
  return parent && repeats(parent.kind) ? (item?.index ?? 0) : plan.place;
}

/** Rounds are counted back from the last, as a page does to open a gap. A few old ones may have outlasted the rest. */
function placeOfRound(loop: GroupState, round: number): number {
  const forgotten = roundsOf(loop) - loop.members.length;
  return round >= forgotten ? round - forgotten : loop.members.findIndex(({ item }) => (item?.index ?? 0) >= round);
}

/** A graph's order is kept only between the members that are drawn. */
function withMembers(drawing: DiagramNode, members: DiagramNode[]): DiagramNode {
  const drawn = new Set(members.map(({ place }) => place));
  const order = drawing.order?.filter((pair) => pair.every((place) => drawn.has(place)));
  return { ...drawing, members, ...(order && { order }) };
}

function tallyOf(members: readonly NodeState[]): DiagramNode['tally'] {
  const tally: DiagramNode['tally'] = {};
  for (const member of members) {
    const state = stateOf(member);
    tally[state] = (tally[state] ?? 0) + 1;
  }
  return tally;
}
