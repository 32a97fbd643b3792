import { copiesAt } from '../../core/copies.js';
import { isForward } from '../../core/facts.js';
import { makeStepName } from '../../core/ids.js';
import { keptSteps } from '../../core/outputs.js';
import { canRetry, isContradicted, isResolvedForward, whyNoResolve, whyNoUndo } from '../../core/repair.js';
import {
  isDropped,
  maySucceed,
  isInDoubt,
  isPending,
  itemIndexesOf,
  mayStand,
  nameOf,
  type NodeState,
  type RunState,
  type StepState,
} from '../../core/state.js';
import { isPivot, ROLES } from '../../plan/kinds.js';
import type { LaidOut } from '../../plan/layout.js';
import type { AvailableAction } from '../../rpc/queries.js';

// What an operator can do to a run as it stands, and what would follow. The rules are those of src/core/repair.ts.

const MAX_NAMES = 8;
const MAX_ACTIONS = 20;

export function availableActions(run: RunState): AvailableAction[] {
  const steps = run.nodes.filter((node) => node.isStep);
  const resolvable = steps.filter(
    (step) => step.stuck !== undefined && !whyNoResolve(run, step, { type: 'succeeded' }),
  );
  return [
    ...resolvable.slice(0, MAX_ACTIONS).map((step) => resolve(run, step)),
    ...signals(run, steps),
    ...retry(run),
    ...cancel(run, steps),
    ...undo(run),
  ];
}

function resolve(run: RunState, step: StepState): AvailableAction {
  const name = `"${nameOf(step)}"`;
  const offer = { action: 'resolve', step: nameOf(step), takesOutput: isResolvedForward(step) } as const;
  if (isContradicted(step)) {
    return { ...offer, effects: [`The run records that you have reversed ${name} by hand. Nothing is called.`] };
  }
  if (!offer.takesOutput) {
    const work = step.handler === 'commit' ? 'commit' : 'undo';
    const effect = `The ${work} of ${name} counts as done by hand, and is not tried again. The run goes on from there.`;
    return { ...offer, effects: [effect] };
  }
  const effects = [
    `${name} counts as succeeded with this output, and is not called again.`,
    ...(isPivot(step.kind) && run.commitDecision === 'open'
      ? ['That is the point of no return: the run will commit, and can no longer be cancelled.']
      : []),
  ];
  if (whyNoResolve(run, step, { type: 'refused', error: { name: 'Refusal', message: '' } }))
    return { ...offer, effects };
  const rest =
    run.commitDecision === 'open' ? ` If there is none, the run aborts. ${undoing(run.nodes.filter(isOwedUndo))}` : '';
  const ifRefused = [
    `${name} counts as failed. Be sure that it did not happen, and now never can.`,
    run.error && run.commitDecision === 'open'
      ? `The run has been asked to stop, so it aborts. ${undoing(run.nodes.filter(isOwedUndo))}`
      : step.kind === 'notify'
        ? 'The run goes on without it.'
        : `The plan goes on with its alternative.${rest}`,
  ];
  return { ...offer, effects, ifRefused };
}

function signals(run: RunState, steps: StepState[]): AvailableAction[] {
  if (run.ending || run.commitDecision === 'abort' || run.commitDecision === 'undo') return [];
  const open = steps.filter((step) => step.kind === 'signal' && step.status === 'active' && !isDropped(step));
  const awaited = new Set(open.map(({ plan }) => plan));
  const mayCome = (plan: LaidOut) => [...copiesAt(run, { plan, items: [] })].some(maySucceed);
  const later = run.layout.filter((plan) => plan.kind === 'signal' && !awaited.has(plan) && mayCome(plan));
  const final = 'A signal cannot be taken back.';
  const now = open.slice(0, MAX_ACTIONS).map((step): AvailableAction => {
    const [own, name] = [nameOf(step), signalNameOf(step)];
    const effects = [
      `"${own}" succeeds with this payload, and the run goes on.`,
      ...(name === own ? [] : [`If that round is over by then, the payload goes to the next "${name}" that waits.`]),
      final,
    ];
    return { action: 'signal', step: own, awaited: true, ...(name !== own && { name }), effects };
  });
  const early = later.slice(0, MAX_ACTIONS - now.length).map(({ name = '' }): AvailableAction => {
    const effect = `The run is not waiting for "${name}" yet. The payload is kept, and used if the run gets there.`;
    return { action: 'signal', step: name, awaited: false, effects: [effect, final] };
  });
  return [...now, ...early];
}

/** It names a step's item, and its round only if it must: a loop may go on while an operator fills in the form. */
function signalNameOf(step: StepState): string {
  const indexes = itemIndexesOf(step);
  for (let { item } = step; item?.group.kind === 'loop'; { item } = item.group) indexes.pop();
  return makeStepName(step.plan.name ?? '', indexes);
}

function retry(run: RunState): AvailableAction[] {
  if (run.ended) return [];
  const due = run.nodes.filter(canRetry);
  const steps = due.filter((node) => node.isStep).filter(({ kind }) => kind !== 'compute');
  const callbacks = due.filter((node) => !node.isStep || node.kind === 'compute');
  const children = run.nodes.filter((node) => node.plan.child && node.stuck !== undefined && !canRetry(node));
  const goesForward = (step: StepState) => step.handler === undefined || isForward(step.handler);
  const say = (nodes: NodeState[], sentence: (names: string) => string) => (nodes[0] ? [sentence(listed(nodes))] : []);
  const effects = [
    ...say(steps.filter(goesForward), (names) => `A new attempt is made now at ${names}, with the same key.`),
    ...say(
      steps.filter((step) => !goesForward(step)),
      (names) => `A new attempt is made now at the commit or undo of ${names}.`,
    ),
    ...say(
      steps.filter((step) => isPivot(step.kind) && step.effect !== 'none' && step.handler !== 'resolve'),
      (names) => `${names} may have taken effect already. If the site ignores the key, it could happen twice.`,
    ),
    ...say(callbacks, (names) => `The callback of ${names} is asked again.`),
    ...say(children, (names) => `The child run of ${names} is retried.`),
  ];
  return effects.length > 0 ? [{ action: 'retry', effects }] : [];
}

function cancel(run: RunState, steps: StepState[]): AvailableAction[] {
  if (run.commitDecision !== 'open' || run.pivoted || run.error || run.started.parent) return [];
  const inDoubt = steps.filter(isInDoubt);
  const pending = inDoubt.filter(isPending);
  const notices = steps.filter((step) => step.kind === 'notify' && step.effect !== 'none');
  const effects = [
    ...(pending[0]
      ? [
          `The cancel is recorded, but it does not withdraw the call of ${listed(pending)}, whose outcome has yet to come.`,
        ]
      : []),
    ...(inDoubt[0]
      ? [`Nothing is undone until ${listed(inDoubt)} has a definite answer. If it took effect, the cancel is void.`]
      : []),
    `${inDoubt[0] ? 'Otherwise the' : 'The'} run starts nothing more, and ends as aborted.`,
    undoing(steps.filter(isOwedUndo)),
    ...(notices[0] ? [`A notice is never undone, so that leaves ${listed(notices)}.`] : []),
  ];
  return [{ action: 'cancel', effects }];
}

function undo(run: RunState): AvailableAction[] {
  if (run.commitDecision !== 'commit' || run.started.parent || whyNoUndo(run)) return [];
  return [{ action: 'undo', effects: [undoing(keptSteps(run)), 'The run ends as undone. It cannot be redone.'] }];
}

function isOwedUndo(node: NodeState): boolean {
  if (!node.isStep || !ROLES[node.kind].undo) return false;
  return mayStand(node) || node.flight === 'sent' || node.flight === 'claimed';
}

function undoing(steps: NodeState[]): string {
  return steps[0] ? `It undoes ${listed(steps.toReversed())}.` : 'It has nothing to undo.';
}

function listed(nodes: NodeState[]): string {
  const names = nodes.slice(0, MAX_NAMES).map((node) => `"${nameOf(node)}"`);
  if (nodes.length > MAX_NAMES) names.push(`${(nodes.length - MAX_NAMES).toLocaleString('en')} more`);
  return new Intl.ListFormat('en-GB').format(names);
}
