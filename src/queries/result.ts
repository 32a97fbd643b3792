import type { RunResult } from '../api/types.js';
import { readingOf } from '../core/defaults.js';
import { keptSteps, outputOf, type Reading } from '../core/outputs.js';
import { nameOf, type RunState } from '../core/state.js';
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
