import { present } from '../errors.js';
import type { LaidOut, Layout } from '../plan/layout.js';
import type { CombinatorKind } from '../plan/shape.js';
import type { Encoded } from '../values/encoding.js';
import type { Started } from './facts.js';
import type { GroupState, ItemState, NodeState, RunState, StepState } from './state.js';

export function newRun(layout: Layout, started: Started): RunState {
  const nodes: NodeState[] = [];
  const statics: NodeState[] = [];
  instantiate(layout, nodes, statics, 0, undefined);
  return {
    started,
    layout,
    nodes,
    statics,
    root: present(nodes[0], 'the root of a plan'),
    fate: 'open',
    error: undefined,
    pivoted: false,
    openPivots: 0,
    debts: 0,
    commitsDue: 0,
    ended: false,
    ending: undefined,
    tokens: undefined,
    mailboxes: undefined,
    moves: [],
    agenda: [],
    awaitingFate: undefined,
    awaitingCommits: undefined,
    resting: undefined,
  };
}

/** Gives an `each` a copy of its plan for every item. */
export function expand(run: RunState, each: GroupState, values: readonly Encoded[]): void {
  each.slots = { used: 0, queue: [], next: 0 };
  for (const [index, value] of values.entries()) {
    const item: ItemState = { each, index, value, nodes: [], hasSlot: false, busy: 0, awaitingSlot: undefined };
    instantiate(run.layout, run.nodes, item.nodes, each.plan.id + 1, item);
  }
}

/** Adds to `all` the nodes of the part of a plan that starts at `first`, leaving out what is inside an `each`. */
function instantiate(
  layout: Layout,
  all: NodeState[],
  own: NodeState[],
  first: number,
  item: ItemState | undefined,
): void {
  const { end } = present(layout[first], 'a node of the plan');
  for (let id = first; id < end;) {
    const plan = present(layout[id], 'a node of the plan');
    const parent = id === first ? item?.each : (own[(plan.parent ?? 0) - first] as GroupState);
    const node = (plan.members.length === 0 ? newStep : newGroup)(all.length, plan, parent, item);
    all.push(node);
    own[id - first] = node;
    parent?.members.push(node);
    if (parent && plan.fallible) parent.atRisk++;
    id = plan.kind === 'each' ? plan.end : id + 1;
  }
}

/** A child acts as the kind of step that it counts as for safety. */
function roleOf({ kind, child }: LaidOut): StepState['kind'] {
  if (!child) return kind as StepState['kind'];
  if (!child.irreversible) return 'compensatable';
  return child.fallible ? 'pivot' : 'retriable';
}

// Each of these two spells out the common fields, since a single literal is quicker to make than one with a spread.

function newGroup(id: number, plan: LaidOut, parent: GroupState | undefined, item: ItemState | undefined): GroupState {
  return {
    isStep: false,
    kind: plan.kind as CombinatorKind,
    id,
    plan,
    parent,
    item,
    status: 'idle',
    dropped: false,
    undo: 'no',
    secure: !plan.fallible,
    error: undefined,
    stuck: undefined,
    inMoves: false,
    inAgenda: false,
    members: [],
    begun: 0,
    succeeded: 0,
    failed: 0,
    undone: 0,
    atRisk: 0,
    released: false,
    parked: undefined,
    slots: undefined,
  };
}

function newStep(id: number, plan: LaidOut, parent: GroupState | undefined, item: ItemState | undefined): StepState {
  return {
    isStep: true,
    kind: roleOf(plan),
    id,
    plan,
    parent,
    item,
    status: 'idle',
    dropped: false,
    undo: 'no',
    secure: !plan.fallible,
    error: undefined,
    stuck: undefined,
    inMoves: false,
    inAgenda: false,
    task: 0,
    handler: undefined,
    attempt: 0,
    flight: 'none',
    claimedBy: undefined,
    since: 0,
    answer: undefined,
    wait: undefined,
    window: undefined,
    effect: 'none',
    output: undefined,
    rejected: undefined,
    doubt: undefined,
    inDoubtSince: undefined,
    required: undefined,
    unanswered: undefined,
    dirty: false,
    dirtyAgain: false,
    committed: false,
    deferrals: 0,
    deferralsInRow: 0,
    open: false,
    owes: false,
    behindCommits: false,
    busy: false,
    pardoned: false,
  };
}
