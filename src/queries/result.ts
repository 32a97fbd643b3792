import type { CancelResult, RunResult } from '../api/types.js';
import { readingOf } from '../core/defaults.js';
import { keptSteps, outputOf, type Reading } from '../core/outputs.js';
import { isInDoubt, nameOf, type RunState } from '../core/state.js';
import { statusOf } from '../core/status.js';
import { present } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import { stored, type Stored } from '../rpc/stored.js';

/** With a definition, its values have the defaults that they lack. */
export function resultOf(run: RunState, definition?: Definition): Stored<RunResult> | undefined {
  return run.ended && run.ending ? stored(resultOfEnded(run, run.ending, readingOf(run, definition))) : undefined;
}

function resultOfEnded(run: RunState, ending: NonNullable<RunState['ending']>, reading: Reading): RunResult {
  const startedAt = new Date(run.started.at);
  const endedAt = new Date(ending.at);
  if (run.commitDecision === 'undo') return { status: 'undone', startedAt, endedAt };
  if (run.commitDecision === 'abort') {
    return { status: 'aborted', error: structuredClone(present(run.error, 'the error of a run')), startedAt, endedAt };
  }
  const kept = Object.fromEntries(keptSteps(run).map((step) => [nameOf(step), outputOf(step, reading)]));
  return {
    status: 'committed',
    output: outputOf(run.root, reading),
    kept,
    value: ending.value ?? 1,
    startedAt,
    endedAt,
  };
}

/** What has become of a request to cancel, or nothing while a pivot's answer is still to be expected. */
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
  if (canDecide) return undefined;
  return { status: 'pending', message: 'The cancel is recorded. It is acted on once the workflow is loaded.' };
}
