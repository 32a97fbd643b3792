import type { StuckStep } from '../api/types.js';
import { mayMakeStuck } from '../core/facts.js';
import { findNode, nameOf } from '../core/state.js';
import { reasonOf } from '../core/status.js';
import { AmendsError, messageOf } from '../errors.js';
import { describeValue } from '../plan/node.js';
import type { EngineContext } from './context.js';
import type { Change, Observer } from './observer.js';

export type OnStuck = (stuck: StuckStep) => unknown;

export function checkOnStuck(hook: unknown): OnStuck | undefined {
  if (hook === undefined || typeof hook === 'function') return hook as OnStuck | undefined;
  throw new AmendsError('InvalidOptionError', `"onStuck" must be a function, but it is ${describeValue(hook)}.`);
}

/** Calls the user's hook, whose failure is only warned of: a pager that is down must not stop the engine. */
export function stuckObserver({ store, warn }: EngineContext, hook: OnStuck): Observer {
  return {
    // The steps are looked at now, since by the time of the sync they may have moved on.
    decided(change) {
      for (const stuck of stuckSteps(change)) {
        store.afterSync((failure) => {
          if (failure) return;
          Promise.resolve(stuck)
            .then(hook)
            .catch((error: unknown) => warn(`onStuck threw for run "${stuck.runId}": ${messageOf(error)}`));
        });
      }
    },
  };
}

/** The steps that a decision left stuck, or in a run that has just been recovered, all that are. */
function stuckSteps({ state, facts, isFirst }: Change): StuckStep[] {
  const touched = isFirst
    ? state.nodes
    : facts.flatMap((fact) => (mayMakeStuck(fact) ? (findNode(state, fact.node) ?? []) : []));
  const { id: runId, workflow, version } = state.started;
  return [...new Set(touched.filter((node) => node.stuck !== undefined))].map((node) => {
    return { runId, workflow, version, step: nameOf(node), reason: reasonOf(node) ?? '' };
  });
}
