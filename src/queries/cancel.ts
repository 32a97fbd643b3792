import { setMaxListeners } from 'node:events';
import type { CancelResult } from '../api/types.js';
import { pathPrefix } from '../core/ids.js';
import { isInDoubt, isPending, nameOf, type RunState } from '../core/state.js';
import { statusOf } from '../core/status.js';
import { childIdOf } from '../core/task.js';
import type { EngineContext } from '../engine/context.js';
import type { Run } from '../engine/run.js';
import { waitFor } from '../engine/wait.js';

/** What becomes of a request to cancel, once that is known or will not be for long. Call it inside `withRun`. */
export function awaitCancel(engine: EngineContext, run: Run): Promise<CancelResult> {
  const canDecide = run.definition !== undefined;
  const over = new AbortController();
  // One for each child, of which an `each` may have any number.
  setMaxListeners(0, over.signal);
  const own = waitFor(engine, run, (state) => cancelResultOf(state, canDecide), over.signal);
  const below = pendingBelow(engine, run.state, '', over.signal).catch(() => own);
  return Promise.race([own, below]).finally(() => over.abort());
}

/** Nothing while a pivot's answer is still to be expected. */
export function cancelResultOf(run: RunState, canDecide: boolean): CancelResult | undefined {
  if (run.commitDecision === 'commit' || run.commitDecision === 'undo' || run.pivoted) {
    return { status: 'void', message: 'The cancel is void: the run is past its point of no return, and commits.' };
  }
  if (run.commitDecision === 'abort')
    return { status: 'cancelled', message: 'The run aborts, and what it did is undone.' };
  if (run.nodes.some((node) => node.isStep && isInDoubt(node) && node.stuck !== undefined)) {
    return {
      status: 'pending',
      message: `The cancel is recorded, but the run is stuck on ${statusOf(run).reason ?? ''}`,
    };
  }
  if (canDecide) return pendingIn(run, '');
  return { status: 'pending', message: 'The cancel is recorded. It is acted on once the workflow is loaded.' };
}

function pendingIn(run: RunState, prefix: string): CancelResult | undefined {
  const pivot = run.nodes.find((node) => node.isStep && isInDoubt(node) && isPending(node));
  if (!pivot) return undefined;
  const message = `The cancel is recorded, but "${prefix}${nameOf(pivot)}" waits for its outcome. The run aborts unless that is a success.`;
  return { status: 'pending', message };
}

/** Resolves once a pivot is pending in a child that the run hangs on, or in a child of that. */
function pendingBelow(
  engine: EngineContext,
  run: RunState,
  prefix: string,
  signal: AbortSignal,
): Promise<CancelResult> {
  const waits = run.nodes.flatMap((node) => {
    const id = node.isStep && isInDoubt(node) && !node.secure ? childIdOf(run, node) : undefined;
    const path = prefix + pathPrefix(nameOf(node));
    if (id === undefined) return [];
    return engine.coordinator.withRun(id, (child) =>
      Promise.any([
        waitFor(engine, child, (state) => pendingIn(state, path), signal),
        pendingBelow(engine, child.state, path, signal),
      ]),
    );
  });
  return Promise.any(waits);
}
