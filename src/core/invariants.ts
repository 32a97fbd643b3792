import { ROLES } from '../plan/kinds.js';
import {
  isDropped,
  isInDoubt,
  isIrreversible,
  isPending,
  mayStand,
  nameOf,
  type GroupState,
  type NodeState,
  type RunState,
  type StepState,
} from './state.js';

// What is true of a run after every decision. The simulator and the core's tests check it. Production does not, since a
// check looks at the whole run, and a decision only at what it changes.

type Invariants<Subject> = Readonly<Record<string, (subject: Subject, run: RunState) => boolean>>;

const implies = (premise: boolean, conclusion: boolean) => !premise || conclusion;
const count = <Item>(items: readonly Item[], test: (item: Item) => boolean) => items.filter(test).length;
const stepsOf = (run: RunState) => run.nodes.filter((node) => node.isStep);

const OF_A_NODE: Invariants<NodeState> = {
  'only a node that has begun is dropped': (node) => implies(isDropped(node), node.status !== 'idle'),
  'the undo of a failed node waits for nothing': ({ status, undo }) =>
    implies(status === 'failed', undo === 'due' || undo === 'done'),
  'a node that has succeeded is secure': ({ status, secure }) => implies(status === 'succeeded', secure),
  'a node that has failed never was secure': ({ status, secure }) => implies(status === 'failed', !secure),
  'a node begins after its parent': ({ status, parent }) => implies(status !== 'idle', parent?.status !== 'idle'),
  'a dropped group has dropped its members': (node) =>
    implies(node.status !== 'idle' && node.parent !== undefined && isDropped(node.parent), isDropped(node)),
  'a group is undone after its members': ({ status, undo, parent }) =>
    implies(status !== 'idle' && parent?.undo === 'done', undo === 'done'),
  'no news is left to follow or to decide on': ({ inMoves, inAgenda }, run) =>
    !inMoves && (!inAgenda || run.hasYielded),
};

const OF_A_GROUP: Invariants<GroupState> = {
  'its counts are those of its members': ({ members, begun, succeeded, failed, undone, atRisk }) =>
    begun === count(members, ({ status }) => status !== 'idle') &&
    succeeded === count(members, ({ status }) => status === 'succeeded') &&
    failed === count(members, ({ status }) => status === 'failed') &&
    undone === count(members, ({ undo }) => undo === 'done') &&
    atRisk === count(members, ({ secure }) => !secure),
  'a loop has one round under way at most, which is its last': ({ kind, members }) =>
    implies(
      kind === 'loop',
      members.slice(0, -1).every(({ status }) => status === 'succeeded'),
    ),
  'the slots in use are those that its items hold': ({ members, slots }) =>
    !slots || slots.used === count(members, ({ item }) => item?.hasSlot === true),
};

const OF_A_STEP: Invariants<StepState> = {
  'a step that has not begun has had no task': ({ status, task }) => implies(status === 'idle', task === 0),
  'a task in flight has a handler and no answer': ({ flight, handler, answer }) =>
    implies(flight !== 'none', handler !== undefined && answer === undefined),
  'a pivot starts only after its claim is logged': ({ kind, flight }) => implies(kind === 'pivot', flight !== 'sent'),
  'a step that has succeeded has an output': ({ status, output }) =>
    implies(status === 'succeeded', output !== undefined),
  'only a step that has an undo needs cleaning up': (step) =>
    implies(mayStand(step), ROLES[step.kind].undo !== undefined),
  'an effect that is kept can be undone or committed': (step) =>
    implies(ROLES[step.kind].undo !== undefined && step.effect !== 'none' && !isDropped(step), mayStand(step)),
  'only a prepared step that is kept, in a run that commits, is committed': (step, run) =>
    implies(
      step.cleanup === 'committed' || step.handler === 'commit',
      ROLES[step.kind].commits && step.status === 'succeeded' && !isDropped(step) && run.commitDecision === 'commit',
    ),
  'only a dropped step is undone': (step) =>
    implies(step.handler !== undefined && step.handler === ROLES[step.kind].undo, isDropped(step)),
  'an effect that outlasts its undo holds up the end': (step) =>
    implies(step.undo === 'done' && mayStand(step), step.needsFinalising),
  'what holds up the end is a commit, a second undo, or an effect that was not to happen': (step) =>
    implies(
      step.needsFinalising,
      isDropped(step) ? mayStand(step) || isIrreversible(step) : step.cleanup !== 'committed' && mayStand(step),
    ),
  'a pivot in doubt is not dropped': (step) => implies(isInDoubt(step), !isDropped(step)),
  'a retriable step is dispatched only in a run that commits': ({ kind, task }, run) =>
    implies(kind === 'retriable' && task > 0, run.commitDecision === 'commit'),
  'a granted retry is used up by the next dispatch': ({ retryGranted, flight }) =>
    implies(retryGranted, flight === 'none'),
  'only a step whose item has a slot is busy': ({ busy, item }) =>
    implies(busy && item?.group.slots !== undefined, item?.hasSlot === true),
  'a pending step has no task out, and has not been dropped unless its undo is what is pending': (step) =>
    implies(isPending(step), step.flight === 'none' && (!isDropped(step) || step.handler === ROLES[step.kind].undo)),
  'its tokens are known to its run as its own': (step, run) =>
    (step.tokens ?? []).every((state) => state.step === step && run.tokens?.get(state.token) === state),
  'a step that has been dropped knows why': (step) => isDropped(step) === (step.cause !== undefined),
  'a payload is held by one step': ({ message }) => implies(message !== undefined, message?.fate === 'delivered'),
};

const OF_A_RUN: Invariants<RunState> = {
  'its nodes are in the order of their ids': ({ nodes, nextNodeId }) =>
    nodes.every(({ id }, index) => id < (nodes[index + 1]?.id ?? nextNodeId)),
  'its counts are those of its steps': (run) =>
    run.openPivots === count(stepsOf(run), isInDoubt) &&
    run.stepsToFinalise === count(stepsOf(run), (step) => step.needsFinalising) &&
    run.commitsDue === count(stepsOf(run), (step) => step.needsFinalising && !isDropped(step)),
  'no payload that waits has been taken': ({ signals }) =>
    [...(signals?.mailboxes.values() ?? [])].every(({ queues }) =>
      [...queues.values()].every(({ messages, head }) => messages.slice(head).every(({ fate }) => fate === 'kept')),
    ),
  'a pivot that took effect commits it': ({ pivoted, commitDecision }) => implies(pivoted, commitDecision === 'commit'),
  'its root is dropped if it aborts or is undone, and is not if it commits': ({ commitDecision, root }) =>
    commitDecision === 'open' || isDropped(root) === (commitDecision !== 'commit'),
  'it ends decided, with nothing in flight or left to finalise': (run) =>
    implies(
      run.ended,
      run.commitDecision !== 'open' &&
        run.ending !== undefined &&
        run.stepsToFinalise === 0 &&
        stepsOf(run).every(({ flight }) => flight === 'none'),
    ),
};

/** The first invariant that a run breaks. It must have had a decision with its definition at hand. */
export function brokenInvariant(run: RunState): string | undefined {
  const broken = <Subject>(invariants: Invariants<Subject>, subject: Subject) => {
    for (const claim in invariants) if (!invariants[claim]?.(subject, run)) return claim;
    return undefined;
  };
  for (const node of run.nodes) {
    const claim = broken(OF_A_NODE, node) ?? (node.isStep ? broken(OF_A_STEP, node) : broken(OF_A_GROUP, node));
    if (claim) return `${claim} (${node.plan.kind} "${nameOf(node)}", node ${node.id})`;
  }
  return broken(OF_A_RUN, run);
}
