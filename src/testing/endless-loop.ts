import type { Fact } from '../core/facts.js';
import { makeStepPath } from '../core/ids.js';
import { findNode, nameOf, type RunState } from '../core/state.js';
import { describeValue } from '../plan/node.js';
import { invalidOption, type Step } from './steps.js';

/** Low enough that a loop which never ends is stopped well within a test runner's usual 5 seconds. */
export const DEFAULT_MAX_ROUNDS = 1000;

/** A loop may run for ever, and a test must end. */
export class EndlessLoopError extends Error {
  override readonly name = 'EndlessLoopError';
}

export function parseMaxRounds(maxRounds: unknown = DEFAULT_MAX_ROUNDS): number {
  if (typeof maxRounds === 'number' && Number.isSafeInteger(maxRounds) && maxRounds >= 1) return maxRounds;
  throw invalidOption(`"maxRounds" must be a whole number from 1, but it is ${describeValue(maxRounds)}.`);
}

/** The error for a fact that begins one round too many. `parent` is the child step that the run belongs to. */
export function endlessLoopIn(
  run: RunState,
  fact: Fact,
  { maxRounds, parent }: { maxRounds: number; parent: Step | undefined },
): EndlessLoopError | undefined {
  const loop = fact.type === 'round' && fact.index >= maxRounds ? findNode(run, fact.node) : undefined;
  if (!loop) return undefined;
  const name = makeStepPath([...(parent ? [parent.name] : []), nameOf(loop)]);
  return new EndlessLoopError(
    `The loop "${name}" is not over after ${maxRounds.toLocaleString('en-US')} rounds. ` +
      'Give the test the signal, stub or outcome that ends it, or raise "maxRounds" if it needs more.',
  );
}
