import { present } from '../errors.js';
import { COMBINATORS, type Role } from '../plan/kinds.js';
import type { LaidOut, Layout } from '../plan/layout.js';
import type { CombinatorKind } from '../plan/shape.js';
import type { Encoded } from '../values/encoding.js';
import { bytesOf } from '../values/limits.js';
import type { Started } from './facts.js';
import type { NodeId } from './ids.js';
import type { GroupState, ItemState, NodeState, RunState, StepState } from './state.js';

type NodeList = Pick<RunState, 'layout' | 'nodes' | 'nextNodeId'>;

export function newRun(layout: Layout, started: Started): RunState {
  const all: NodeList = { layout, nodes: [], nextNodeId: 0 };
  const statics: NodeState[] = [];
  instantiate(all, statics, 0, undefined);
  return {
    started,
    layout,
    nodes: all.nodes,
    nextNodeId: all.nextNodeId,
    statics,
    root: present(statics[0], 'the root of a plan'),
    commitDecision: 'open',
    error: undefined,
    pivoted: false,
    openPivots: 0,
    stepsToFinalise: 0,
    commitsDue: 0,
    valueBytes: 0,
    ended: false,
    ending: undefined,
    repairs: undefined,
    signals: undefined,
    tokens: undefined,
    forgotten: undefined,
    forgotEffects: false,
    missingFields: undefined,
    moves: [],
    agenda: [],
    hasYielded: false,
    awaitingCommitDecision: undefined,
    awaitingCommits: undefined,
    awaitingOffer: undefined,
    roundsInRow: 0,
    awaitingRest: undefined,
    resting: undefined,
  };
}

/** Gives an `each` a copy of its plan for every item. */
export function expand(run: RunState, each: GroupState, values: readonly Encoded[]): void {
  each.slots = { used: 0, queue: [], next: 0 };
  for (const [index, value] of values.entries()) {
    run.valueBytes += bytesOf(value);
    addItem(run, each, index, value);
  }
}

/** Adds a copy of its plan to an `each` or a loop. */
export function addItem(run: RunState, group: GroupState, index: number, value: Encoded): ItemState {
  const item: ItemState = {
    group,
    index,
    value,
    nodes: [],
    bytes: 0,
    endedAt: undefined,
    hasSlot: false,
    busy: 0,
    awaitingSlot: undefined,
  };
  instantiate(run, item.nodes, group.plan.id + 1, item);
  return item;
}

/** Adds to `all` the nodes of the part of a plan that starts at `first`, leaving out the templates that it repeats. */
function instantiate(all: NodeList, own: NodeState[], first: number, item: ItemState | undefined): void {
  const { layout } = all;
  const { end } = present(layout[first], 'a node of the plan');
  for (let place = first; place < end;) {
    const plan = present(layout[place], 'a node of the plan');
    const parent = place === first ? item?.group : (own[(plan.parent ?? 0) - first] as GroupState);
    const id = all.nextNodeId++;
    const node = plan.role ? newStep(id, plan.role, plan, parent, item) : newGroup(id, plan, parent, item);
    all.nodes.push(node);
    own[place - first] = node;
    parent?.members.push(node);
    if (parent && plan.fallible) parent.atRisk++;
    place = !node.isStep && COMBINATORS[node.kind].repeats ? plan.end : place + 1;
  }
}

// Each of these two spells out the common fields, since a single literal is quicker to make than one with a spread.

function newGroup(id: NodeId, plan: LaidOut, parent: GroupState | undefined, item: ItemState | undefined): GroupState {
  return {
    isStep: false,
    kind: plan.kind as CombinatorKind,
    id,
    plan,
    parent,
    item,
    status: 'idle',
    undo: 'none',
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
    state: undefined,
  };
}

function newStep(
  id: NodeId,
  kind: Role,
  plan: LaidOut,
  parent: GroupState | undefined,
  item: ItemState | undefined,
): StepState {
  return {
    isStep: true,
    kind,
    id,
    plan,
    parent,
    item,
    status: 'idle',
    undo: 'none',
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
    cleanup: 'none',
    deferrals: 0,
    deferralsInRow: 0,
    losses: 0,
    cause: undefined,
    tokens: undefined,
    message: undefined,
    childId: undefined,
    needsFinalising: false,
    pastCommits: false,
    busy: false,
    retryGranted: false,
  };
}
