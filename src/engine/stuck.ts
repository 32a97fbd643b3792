import type { StuckStep } from '../api/types.js';
import type { Fact } from '../core/facts.js';
import { nameOf, nodeAt, type RunState } from '../core/state.js';
import { reasonOf } from '../core/status.js';
import { AmendsError, messageOf } from '../errors.js';
import { describeValue } from '../plan/node.js';

/** The steps that these facts left stuck, or without any, all that are. */
export function stuckSteps(run: RunState, facts: readonly Fact[] | undefined): StuckStep[] {
  const touched = facts?.flatMap((fact) =>
    fact.type === 'stuck' || fact.type === 'late' ? nodeAt(run, fact.node) : [],
  );
  const { id: runId, workflow, version } = run.started;
  return [...new Set(touched ?? run.nodes)]
    .filter((node) => node.stuck !== undefined)
    .map((node) => ({ runId, workflow, version, step: nameOf(node), reason: reasonOf(node) ?? '' }));
}

/** The user's hook, made safe to call from the coordinator: a pager that is down must not stop the engine. */
export function guardOnStuck(hook: unknown, warn: (message: string) => void): ((stuck: StuckStep) => void) | undefined {
  if (hook === undefined) return undefined;
  if (typeof hook !== 'function') {
    throw new AmendsError('InvalidOptionError', `"onStuck" must be a function, but it is ${describeValue(hook)}.`);
  }
  return (stuck) => {
    Promise.resolve(stuck)
      .then(hook as (stuck: StuckStep) => unknown)
      .catch((error: unknown) => warn(`onStuck threw for run "${stuck.runId}": ${messageOf(error)}`));
  };
}
