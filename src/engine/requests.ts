// What the requests that change a run have in common.

import type { RunState } from '../core/state.js';
import { AmendsError } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import type { EngineContext } from './context.js';

/** The definition whose schemas check what a run is sent. */
export function definitionFor({ plans }: EngineContext, { started }: RunState): Definition {
  const definition = plans.schemasOf(started);
  if (definition) return definition;
  throw new AmendsError(
    'UnknownWorkflowError',
    `This request needs version ${started.version} of workflow "${started.workflow}" as run "${started.id}" ` +
      'started with it, and that is not loaded. Nothing was changed.',
  );
}

/** `why` goes on from "Run <id> …". */
export function refuse(run: RunState, why: string): AmendsError {
  return new AmendsError('RunStateError', `Run "${run.started.id}" ${why}`);
}
