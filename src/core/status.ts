import { isForward, type Blocker } from './facts.js';
import { closedGate } from './gate.js';
import { isFrozen } from './give-up.js';
import {
  beginningOf,
  isDropped,
  isIrreversible,
  nameOf,
  type NodeState,
  type RunState,
  type StepState,
} from './state.js';
import { SUSPECT_AFTER_LOSSES } from './task.js';

export const runStatuses = ['running', 'waiting', 'compensating', 'stuck', 'committed', 'aborted', 'undone'] as const;

export type RunStatus = (typeof runStatuses)[number];

const ENDINGS = { commit: 'committed', undo: 'undone', abort: 'aborted', open: 'aborted' } as const;

/** How a run that has ended did. */
export function endingOf(run: RunState): 'committed' | 'aborted' | 'undone' {
  return ENDINGS[run.commitDecision];
}

export function statusOf(run: RunState): { status: RunStatus; reason?: string } {
  if (run.ended) return { status: endingOf(run) };
  const about = (node: NodeState | undefined) => node && `"${nameOf(node)}": ${reasonOf(node) ?? ''}`;
  const stuck = run.nodes.find((node) => node.stuck !== undefined);
  if (stuck) return { status: 'stuck', reason: about(stuck) };

  if (run.root.status === 'idle' && !run.error) {
    return { status: 'waiting', reason: `It begins at ${new Date(beginningOf(run.started)).toISOString()}.` };
  }

  const steps = run.nodes.filter((node) => node.isStep);
  const busy = run.hasYielded || steps.some(isAtWork);
  const undoing = run.commitDecision === 'abort' || run.commitDecision === 'undo' || run.ending;
  const status = undoing ? 'compensating' : busy ? 'running' : 'waiting';
  if (isFrozen(run)) return { status, reason: `${run.error?.message ?? ''} It aborts unless a pivot took effect.` };
  return { status, reason: about(steps.find((step) => step.flight === 'queued' || isWaiting(step))) };
}

/** A task of it is out, or will be again after a failure. */
function isAtWork(step: StepState): boolean {
  return step.flight !== 'none' || (step.wait?.for === 'retry' && !wasDeferred(step));
}

/** What a node is held up by, if anything. */
export function reasonOf(step: NodeState): string | undefined {
  if (!step.isStep) return step.stuck;
  const { stuck, error, wait } = step;
  const lastError = error ? ` Its last error was ${error.name}: ${error.message}` : '';
  if (stuck !== undefined) return stuck + lastError;
  if (step.flight === 'queued' && step.losses >= SUSPECT_AFTER_LOSSES) {
    return 'Its process has died under it more than once, so it waits to run apart from other such steps.';
  }
  if (step.flight === 'queued') return 'It waits for a free worker that can run it, or for room at its site.';
  if (wait && isWaiting(step)) {
    const until = wait.until === undefined ? '' : new Date(wait.until).toISOString();
    switch (wait.for) {
      case 'window':
        return `It waits for its window, which opens at ${until}.`;
      case 'sleep':
        return `It sleeps until ${until}.`;
      case 'signal':
        return `It waits for its signal${until && `, until ${until}`}.`;
      case 'outcome':
        return `It waits for the outcome of its ${step.handler ?? ''}${until && `, until ${until}`}.`;
      case 'run':
        return wait.on && `It waits for ${describeBlocker(wait.on)}, since ${new Date(wait.at).toISOString()}.`;
      case 'retry':
        return `It is tried again at ${until}.${wasDeferred(step) ? '' : lastError}`;
    }
  }
  if (awaitsSlot(step) && !isDropped(step) && step.status === 'active') return 'Its item waits for its turn.';
  if (step.status !== 'active' || isDropped(step) || step.task > 0 || !isIrreversible(step)) return undefined;
  if (closedGate(step)) return 'It cannot be undone, so it waits until the steps beside it can no longer fail.';
  return step.kind === 'retriable' ? 'It waits for the commits before it.' : undefined;
}

export function describeBlocker({ run, domain, site, key }: Blocker): string {
  const where = site === undefined ? `in domain "${domain}"` : `at site "${site}"`;
  return `run "${run}" ${where}${key === undefined ? '' : `, key "${key}"`}`;
}

function isWaiting(step: StepState): boolean {
  if (!step.wait) return false;
  // A graph's member waits for its window before it begins, and only for as long as the graph is undecided.
  if (step.status === 'idle') return step.parent?.undo === 'none' && !step.parent.secure;
  return !isDropped(step) || !isForward(step.handler) || step.wait.for === 'run';
}

function awaitsSlot({ item }: NodeState): boolean {
  return item !== undefined && (item.group.slots ? item.awaitingSlot !== undefined : awaitsSlot(item.group));
}

function wasDeferred(step: StepState): boolean {
  return step.answer?.outcome.type === 'deferred';
}
