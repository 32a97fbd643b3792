import { isLost, type Started } from '../core/facts.js';
import { nameOf } from '../core/state.js';
import { hiderOfRun } from '../observability/hidden-run.js';
import { Span } from '../observability/trace.js';
import type { Change, Observer } from './observer.js';
import type { Plans } from './plans.js';

/**
 * A span that stayed open for a whole run would be lost in a crash, and leave those under it without a parent. So a
 * run's spans hang from a short one, which ends once the start is on disk, and whose id is stored with the run.
 */
export function spanOfStart(started: Started): Span | undefined {
  const attributes = { ...attributesOf(started), 'parent.id': started.parent?.id, 'parent.step': started.parent?.step };
  return Span.start(`start ${started.workflow}`, { kind: 'PRODUCER', parent: started.trace, attributes });
}

/** Makes the spans that only the coordinator can know of, after the fact: a whole run, and an attempt that was lost. */
export class RunSpans implements Observer {
  constructor(private readonly plans: Plans) {}

  synced({ state, facts, answered, ending }: Change): void {
    const { started } = state;
    const parent = started.trace;
    if (parent === undefined) return;
    for (const fact of facts) {
      if (fact.type === 'answered' && fact.node === answered?.step.id) {
        const { outcome } = fact;
        if (outcome.type !== 'unknown' || !isLost(outcome)) continue;
        const { step, handler, attempt, since: startTime } = answered;
        const attributes = { ...attributesOf(started), step: nameOf(step), handler, attempt };
        const span = Span.start(`${handler} ${step.plan.name ?? ''}`, {
          kind: 'CONSUMER',
          parent,
          attributes,
          startTime,
        });
        span?.end({ outcome: outcome.type }, () => outcome.error, fact.at);
      } else if (fact.type === 'ended' && ending) {
        const options = { parent, attributes: attributesOf(started), startTime: started.at };
        const error = ending === 'aborted' ? state.error : undefined;
        Span.start(`workflow ${started.workflow}`, { kind: 'INTERNAL', ...options })?.end(
          { outcome: ending },
          error && (() => hiderOfRun(this.plans.marks(started), state).error(error)),
          fact.at,
        );
      }
    }
  }
}

function attributesOf({ id, workflow, version }: Started) {
  return { 'run.id': id, workflow, version };
}
