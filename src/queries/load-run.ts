import type { RunSummary } from '../api/types.js';
import type { Fact } from '../core/facts.js';
import { withoutForgotten } from '../core/forgetting.js';
import type { RunState, StepState } from '../core/state.js';
import type { EngineContext } from '../engine/context.js';
import type { Plans } from '../engine/plans.js';
import { noSuchRun, readRun } from '../engine/read-run.js';
import { present } from '../errors.js';
import { hiddenProgress, hiddenRun, hiderOfRun } from '../observability/hidden-run.js';
import { withoutGaps } from '../values/without-gaps.js';

/** All that any view of a run is worked out from. */
export interface LoadedRun {
  summary: RunSummary;
  state: RunState;
  facts: readonly Fact[];
  progressOf: (step: StepState) => unknown;
}

/**
 * The one way to read a run for showing. It is as the disk has it. With `hide`, the fields that its workflow marks are
 * hidden in all of it, and so in whatever is worked out from it.
 */
export async function loadRun(engine: EngineContext, id: string, { hide }: { hide: boolean }): Promise<LoadedRun> {
  const { coordinator, store, plans } = engine;
  const number = await coordinator.numberOf(id);
  if (number === undefined) throw noSuchRun(id);
  await store.synced();
  const isUnfinished = () => coordinator.unfinished.has(number);
  const stored = await readRun({ ...engine, isUnfinished }, number);
  const { state, facts, hider } = hiddenRun(
    hide ? plans.marks(stored.state.started) : [],
    stored.state,
    withoutForgotten(stored.state, stored.facts),
  );
  const activity = coordinator.activityOf(number);
  const summary = summaryOfRun(plans, stored.state, false);
  if (summary.reason) {
    const { headOfLine } = activity;
    const line = headOfLine === undefined ? '' : ` Run "${headOfLine}" is at the head of that line.`;
    summary.reason = hider.text(summary.reason + line);
  }
  return {
    summary,
    state,
    facts,
    progressOf(step) {
      const progress = activity.progressOf(step);
      return progress === undefined ? undefined : hiddenProgress(hider, progress);
    },
  };
}

export function summaryOfRun(plans: Plans, run: RunState, hide: boolean): RunSummary {
  const { id, workflow, version, at } = run.started;
  const { status, reason } = plans.statusOf(run);
  return withoutGaps({
    id,
    workflow,
    version,
    status,
    startedAt: new Date(at),
    endedAt: run.ended ? new Date(present(run.ending, 'the end of a run').at) : undefined,
    // It may quote an error.
    reason: reason && hide ? hiderOfRun(plans.marks(run.started), run).text(reason) : reason,
  });
}
