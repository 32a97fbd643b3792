import { keptSteps } from '../core/outputs.js';
import { isInDoubt, type NodeState, type RunState, type StepState } from '../core/state.js';
import type { Definition } from '../plan/workflow.js';
import { callbackOf } from './combinators.js';
import { search } from './search.js';
import { STEP_FAILED } from './transitions.js';
import { unroll } from './unroll.js';

/** One way for a plan to end. Steps are named in the plan's order. */
export interface Ending {
  status: 'committed' | 'aborted' | 'stuck';
  /** The steps whose failure leads here. */
  failed: string[];
  /** The steps whose effects stand. */
  kept: string[];
  /** The steps that are undone. Where timing decides how far a branch got, all that can be. */
  undone: string[];
  /** Those of `failed` that are signals. */
  timedOut?: string[];
  /** The option that each `choose` on the way picks. */
  chosen?: { step: string; option: string }[];
  /** The run is cancelled or passes its deadline, at any point before that of no return. */
  cancelled?: true;
  /** Why the run aborts, if no step's failure says it. */
  reason?: string;
  /** The pivots that may or may not have taken effect, and whether each has a `resolve` handler to ask. */
  inDoubt?: { step: string; resolve: boolean }[];
}

const MAX_ENDINGS = 500;
const STATUSES: readonly Ending['status'][] = ['committed', 'aborted', 'stuck'];

/** Every way that a plan can end, or the simplest of them if it is not `complete`. */
export function findEndings(declared: Definition): { endings: Ending[]; complete: boolean } {
  const definition = unroll(declared);
  const found = new Map<string, { ending: Omit<Ending, 'undone'>; undone: Set<number> }>();
  const complete = search(definition, {
    canFail: (step) => step.plan.fallible,
    canCancel: true,
    onEnd(run) {
      // A cancel that waits for a stuck pivot leaves the run as stuck as it was.
      if (!run.ended && run.error) return true;
      const steps = run.nodes.filter((node) => node.isStep);
      const ending = endingOf(run, steps, definition);
      const key = JSON.stringify(ending);
      const entry = found.get(key) ?? { ending, undone: new Set() };
      if (!found.has(key) && found.size === MAX_ENDINGS) return false;
      found.set(key, entry);
      for (const { handler, plan } of steps)
        if (handler === 'compensate' || handler === 'abort') entry.undone.add(plan.id);
      return true;
    },
  });

  const endings = Array.from(found.values(), ({ ending, undone }): Ending => {
    const names = [...undone].sort((a, b) => a - b).map((id) => definition.shape[id]?.name ?? '');
    return { ...ending, undone: names };
  });
  const rank = ({ status, cancelled }: Ending) => 2 * STATUSES.indexOf(status) + (cancelled ? 1 : 0);
  return { endings: endings.sort((a, b) => rank(a) - rank(b) || a.failed.length - b.failed.length), complete };
}

function endingOf(run: RunState, steps: StepState[], { code, shape }: Definition): Omit<Ending, 'undone'> {
  const { ended, commitDecision, error } = run;
  const failures = steps.filter(({ status }) => status === 'failed');
  const timedOut = failures.filter(({ plan }) => shape[plan.id]?.kind === 'signal').map(nameOf);
  const chosen = run.nodes.flatMap(({ parent, plan, status }) =>
    parent && callbackOf(parent.kind) === 'pick' && status !== 'idle'
      ? { step: nameOf(parent), option: parent.plan.keys?.[plan.place] ?? '' }
      : [],
  );
  const path = {
    failed: failures.map(nameOf),
    ...(timedOut.length > 0 && { timedOut }),
    ...(chosen.length > 0 && { chosen }),
  };
  const kept = keptSteps(run).map(nameOf);
  if (!ended) {
    const inDoubt = steps
      .filter(isInDoubt)
      .map((step) => ({ step: nameOf(step), resolve: code[step.plan.id]?.step?.handlers.resolve !== undefined }));
    return { status: 'stuck', ...path, kept, inDoubt };
  }
  if (commitDecision === 'commit') return { status: 'committed', ...path, kept };
  if (error?.name === 'CancelledError') return { status: 'aborted', failed: [], kept, cancelled: true };
  const reason = error && error.name !== STEP_FAILED ? `${error.name}: ${error.message}` : undefined;
  return { status: 'aborted', ...path, kept, ...(reason !== undefined && { reason }) };
}

function nameOf({ plan }: NodeState): string {
  return plan.name ?? '';
}
