import { present } from '../errors.js';
import type { Handler } from '../plan/code.js';
import { ROLES, type Role } from '../plan/kinds.js';
import type { LaidOut, Layout } from '../plan/layout.js';
import type { CombinatorKind } from '../plan/shape.js';
import type { WindowForm } from '../time/window.js';
import type { Encoded } from '../values/encoding.js';
import type { ErrorInfo } from '../values/error-info.js';
import type { Fact, FactOf, Outcome, Started } from './facts.js';
import { makeStepName, type NodeId } from './ids.js';

// Which combinations of these fields are legal is stated in `invariants.ts`.

interface Common {
  /** The items of an `each`, or the rounds of a loop, share a `plan`, and each has its own ids. */
  readonly id: NodeId;
  readonly plan: LaidOut;
  readonly parent: GroupState | undefined;
  /** The innermost item or round that it is part of. */
  readonly item: ItemState | undefined;
  status: 'idle' | 'active' | 'succeeded' | 'failed';
  /**
   * Past `none` the node is dropped: it makes no more progress, and `status` no longer changes. Its undo is `waiting`
   * until everything that followed it has been undone.
   */
  undo: 'none' | 'waiting' | 'due' | 'done';
  /** The node can no longer fail. This never turns false again. */
  secure: boolean;
  /** The latest error of the step, or of a member. */
  error: ErrorInfo | undefined;
  stuck: string | undefined;
  inMoves: boolean;
  inAgenda: boolean;
}

export interface GroupState extends Common {
  readonly isStep: false;
  readonly kind: CombinatorKind;
  /** Of a loop: the rounds that it has not forgotten. */
  readonly members: NodeState[];
  // Counts of members, so that one member's news costs the same in a group of any size.
  begun: number;
  succeeded: number;
  failed: number;
  undone: number;
  /** Members that can still fail. */
  atRisk: number;
  /** Every member has been released. */
  released: boolean;
  /** Steps that wait for this node, or its last members, to become secure. */
  parked: StepState[] | undefined;
  /** Of an `each` that has its items: the slots in use, and who waits for one from `next` on. */
  slots: { used: number; queue: ItemState[]; next: number } | undefined;
  /** Of a loop: its latest state. */
  state: Encoded | undefined;
}

/** A wait for an `outcome` is no fact of its own: it follows from a pending answer. */
export type Wait = Omit<FactOf<'waiting'>, 'for'> & { for: FactOf<'waiting'>['for'] | 'outcome' };

export interface StepState extends Common {
  readonly isStep: true;
  readonly kind: Role;
  // The latest dispatch.
  task: number;
  handler: Handler | undefined;
  attempt: number;
  /** `sent` may start without another fact, and `queued` only after a `claimed` one. */
  flight: 'none' | 'sent' | 'queued' | 'claimed';
  claimedBy: string | undefined;
  /** When it was dispatched, or if its claim was logged, claimed. */
  since: number;
  answer: Extract<Fact, { type: 'answered' }> | undefined;
  wait: Wait | undefined;
  window: WindowForm | undefined;
  /** What is known of the step's effect. */
  effect: 'none' | 'unknown' | 'happened';
  /** Absent after an effect if the output was bad. */
  output: Encoded | undefined;
  /** An output that failed `ensures`. Only the undo gets it. */
  rejected: Encoded | undefined;
  /** The last failure of `run` while an irreversible step was in doubt. If `resolve` then refuses, this is the cause. */
  doubt: Extract<Outcome, { type: 'unknown' | 'refused' }> | undefined;
  /** When the first attempt began that may have used the present handler's keys without a usable answer. */
  inDoubtSince: number | undefined;
  /** The latest verdict of `requires`. */
  required: boolean | undefined;
  /** The forward tasks of a reversible step that ended unknown and may still report. */
  unanswered: number[] | undefined;
  /**
   * Of a step that has an undo. `needed`: an effect may stand that no finished undo has covered. `neededAgain`: one was
   * reported after the latest dispatch, so an undo in flight does not cover it.
   */
  cleanup: 'none' | 'needed' | 'neededAgain' | 'committed';
  /** Answers that cost no attempt. */
  deferrals: number;
  /** Those since the last answer of any other kind. */
  deferralsInRow: number;
  /** How many of its latest attempts in a row were lost with their process. */
  losses: number;
  /** The error that dropped it. */
  cause: ErrorInfo | undefined;
  /** Those that its handlers have been pending on, the latest last. */
  tokens: TokenState[] | undefined;
  /** Of a signal step: what it has taken. */
  message: Message | undefined;
  /** The id of its child run, if that is not its key. */
  childId: string | undefined;
  /** Counted in the run's `stepsToFinalise`. */
  needsFinalising: boolean;
  /** A retriable step has let the commits before it finish. */
  pastCommits: boolean;
  /** Counted in the `busy` of the items around it. */
  busy: boolean;
  /** An operator has asked for one more attempt. */
  retryGranted: boolean;
}

/** A token that a handler has given to `pending()`. */
export interface TokenState {
  readonly token: string;
  readonly step: StepState;
  /** It stands for the step's own effect, and not for that of an undo or a commit. */
  readonly isForward: boolean;
  verdict: 'succeeded' | 'refused' | undefined;
  refusal: ErrorInfo | undefined;
  /** Once its own verdict has come, and not merely that of its step: the task that was out then, or else 0. */
  settledDuring: number | undefined;
  /** Of an undo or a commit: its success has been counted, or would not cover an effect that has come since. */
  isSpent: boolean;
}

/** One item of an `each`, or one round of a loop. */
export interface ItemState {
  readonly group: GroupState;
  readonly index: number;
  /** The item, or the state that the round began with. */
  readonly value: Encoded;
  /** By their place in the plan, counted from the first inside the group. */
  readonly nodes: NodeState[];
  /** In a run that has a loop: how much of the run's `valueBytes` is its own. */
  bytes: number;
  /** Of a round: when the next began. */
  endedAt: number | undefined;
  hasSlot: boolean;
  /** How many of its steps are at work. */
  busy: number;
  awaitingSlot: StepState[] | undefined;
}

/** A signal that a run has had. */
export interface Message extends FactOf<'signalled'> {
  /** Rises in the order in which they came. */
  readonly serial: number;
  fate: 'kept' | 'delivered' | 'unused';
  isForgotten: boolean;
}

/** The signals of one name. */
export interface Mailbox {
  /** Those that wait, by the items that they are meant for. Each queue is in order from `head` on, and is never empty. */
  readonly queues: Map<string, { messages: Message[]; head: number }>;
  readonly listeners: Set<StepState>;
}

/** All that a run knows of its signals. */
export interface Signals {
  readonly mailboxes: Map<string, Mailbox>;
  /** By the token of their request. */
  readonly messages: Map<string, Message>;
  readonly ids: Set<string>;
  /** Oldest first. A loop forgets them along with its rounds. */
  readonly unused: Message[];
  nextSerial: number;
}

/** What is left of a round that has left memory, until its facts have been taken out of the log too. */
export interface ForgottenRound {
  readonly endedAt: number;
  /** In order. */
  readonly nodes: NodeId[];
  readonly messages: Message[];
  readonly tokens: Pick<TokenState, 'token' | 'verdict'>[];
}

export type NodeState = GroupState | StepState;

/** One run. `apply` and `decide` change it in place, so that an event costs what it changes and no more. */
export interface RunState {
  readonly started: Started;
  readonly layout: Layout;
  /** In the order of their ids. Look one up with `findNode`, never by its index. */
  readonly nodes: NodeState[];
  nextNodeId: NodeId;
  /** The nodes outside any `each` or loop, by their place in the plan. */
  readonly statics: readonly NodeState[];
  readonly root: NodeState;
  /** Whether the run commits or aborts. `undo` is that of a run that had committed. */
  commitDecision: 'open' | 'commit' | 'abort' | 'undo';
  /** Why the run is asked to abort, or does. */
  error: ErrorInfo | undefined;
  /** A pivot has taken effect, or is a child that is certain to. */
  pivoted: boolean;
  /** Pivots that may have taken effect and have no definite answer. */
  openPivots: number;
  /** Steps that hold up the end from outside the tree: a commit, a second undo, an effect that was not to happen. */
  stepsToFinalise: number;
  /** Those of them that are commits. */
  commitsDue: number;
  /** Of its input, items, outputs, payloads and errors. */
  valueBytes: number;
  /** A late effect can turn this false again. */
  ended: boolean;
  /** How the run first ended. */
  ending: Extract<Fact, { type: 'ended' }> | undefined;
  /** The tokens of the repairs that have been carried out, which must not be carried out twice. */
  repairs: Set<string> | undefined;
  signals: Signals | undefined;
  /** The tokens that its steps have been pending on. */
  tokens: Map<string, TokenState> | undefined;
  forgotten: ForgottenRound[] | undefined;
  /** A loop has forgotten an effect that stands. */
  forgotEffects: boolean;
  /** The fields that it has been warned of, by the name of their step. The input has no name. */
  missingFields: Map<string | undefined, Set<string>> | undefined;
  /** Nodes whose news the tree has yet to follow. Empty between facts. */
  moves: NodeState[];
  /** Nodes that may need a decision. */
  agenda: NodeState[];
  /** The last decision left some of the agenda for a `continue` event. */
  hasYielded: boolean;
  /** Nodes that wait for the commit decision. */
  awaitingCommitDecision: NodeState[] | undefined;
  /** Retriable steps that wait for commits. */
  awaitingCommits: StepState[] | undefined;
  /** Signal steps with a payload, and sleeps that are over, which wait for their turn in a race. See `offers.ts`. */
  awaitingOffer: Set<StepState> | undefined;
  /** How many rounds its loops have begun since all else was last decided, and the loops that must wait for that. */
  roundsInRow: number;
  awaitingRest: GroupState[] | undefined;
  /** Items that may hold a slot with nothing at work. Absent until the first decision has counted the slots. */
  resting: ItemState[] | undefined;
}

export function findNode({ nodes }: RunState, id: NodeId): NodeState | undefined {
  // While the ids have no gaps, the first guess is right.
  const guess = nodes[id];
  if (guess?.id === id) return guess;
  for (let [low, high] = [0, nodes.length]; low < high;) {
    const middle = (low + high) >>> 1;
    const node = present(nodes[middle], 'a node of the run');
    if (node.id === id) return node;
    if (node.id < id) low = middle + 1;
    else high = middle;
  }
  return undefined;
}

export function nodeAt(run: RunState, id: NodeId): NodeState {
  return present(findNode(run, id), 'a node of the run');
}

export function stepAt(run: RunState, id: NodeId): StepState {
  const node = nodeAt(run, id);
  return present(node.isStep ? node : undefined, 'a step of the run');
}

/** The node will not be kept. */
export function isDropped(node: NodeState): boolean {
  return node.undo !== 'none';
}

/** A node that has not begun, and never will. */
export function isPassedOver({ parent }: NodeState): boolean {
  if (!parent) return false;
  return parent.status === 'idle'
    ? isPassedOver(parent)
    : isDropped(parent) || parent.status === 'succeeded' || (parent.kind === 'choose' && parent.begun > 0);
}

/** It has not succeeded yet, and still may. */
export function maySucceed(node: NodeState): boolean {
  return node.status === 'idle' ? !isPassedOver(node) : node.status === 'active' && !isDropped(node);
}

export function isIrreversible(step: StepState): boolean {
  return ROLES[step.kind].noReturnAt !== undefined;
}

/** A pivot that may have taken effect, and has no definite answer. */
export function isInDoubt({ kind, effect, flight }: StepState): boolean {
  return kind === 'pivot' && (effect === 'unknown' || (effect === 'none' && flight === 'claimed'));
}

/** Its handler has returned `pending()`, and it waits for the outcome. */
export function isPending(step: StepState): boolean {
  return step.wait?.for === 'outcome';
}

/** When the run's time counts from. */
export function beginningOf({ at, beginsAt = at }: Started): number {
  return beginsAt;
}

/** A step that has an undo may have an effect that no finished undo has covered. */
export function mayStand(step: StepState): boolean {
  return step.cleanup !== 'none';
}

export function setNeedsFinalising(run: RunState, step: StepState, needsFinalising: boolean): void {
  run.stepsToFinalise += Number(needsFinalising) - Number(step.needsFinalising);
  if (!isDropped(step)) run.commitsDue += Number(needsFinalising) - Number(step.needsFinalising);
  step.needsFinalising = needsFinalising;
}

/** A step's name, with the index of each item or round that it is part of: `reserve[3]`. */
export function nameOf(node: NodeState): string {
  const { name = '' } = node.plan;
  return node.item ? makeStepName(name, itemIndexesOf(node)) : name;
}

/** The outermost first. */
export function itemIndexesOf(node: NodeState): number[] {
  const indexes: number[] = [];
  for (let { item } = node; item; { item } = item.group) indexes.unshift(item.index);
  return indexes;
}
