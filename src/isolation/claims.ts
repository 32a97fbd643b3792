import type { RunState } from '../core/state.js';
import { AmendsError, messageOf, present } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import { isCompensatable } from '../plan/kinds.js';
import type { Encoded } from '../values/encoding.js';
import { sitedStepsOf, type SitedStep } from './access-set.js';
import { stored, type IsolatedWorkflow } from './domain-registry.js';
import { mayBeUndone } from './operations.js';
import { keysOf, type Keys } from './touches.js';
import type { BeginRecord, Transaction } from './transaction.js';

export type Claims = Omit<BeginRecord, 'run' | 'id'>;

/** What a new run may touch. */
export function claimsOf(definition: Definition, { steps, accessSet }: IsolatedWorkflow, input: Encoded): Claims {
  let keys: Keys[];
  try {
    keys = keysOf(definition, steps, definition.values.input(input));
  } catch (error) {
    const message = `The input of workflow "${definition.name}" cannot be isolated. ${messageOf(error)}`;
    throw new AmendsError('InvalidInputError', message, { cause: error });
  }
  return { accessSet, keys };
}

/** The same for a run that is stored already. It cannot be refused, so it claims more if in doubt. */
export function lateClaimsOf(definition: Definition, isolated: IsolatedWorkflow, run: RunState): Claims {
  const undo = run.commitDecision === 'undo';
  const isToUndo = ({ kind, anchor }: SitedStep) =>
    isCompensatable(kind) && mayBeUndone(present(run.statics[anchor], 'the node of an isolated step'));
  const steps = undo ? isolated.steps.filter(isToUndo) : isolated.steps;
  let keys: Keys[] = [];
  try {
    keys = keysOf(definition, steps, definition.values.input(run.started.input));
  } catch {
    // Whole sites, then.
  }
  if (!undo) return { accessSet: isolated.accessSet, keys, exempt: isUnderWay(run) || undefined };
  const retriable = steps.map((step) => stored({ ...step, kind: 'retriable' }));
  return { accessSet: { workflow: definition.name, steps: retriable, undo }, keys };
}

/** It has begun to act, and it is too late to hold it back. That is never so of an undo that is just beginning. */
export function isUnderWay({ commitDecision, nodes }: RunState): boolean {
  return commitDecision !== 'undo' && (commitDecision !== 'open' || nodes.some((node) => node.isStep && node.task > 0));
}

/** `prefix` is what comes before the names of the child's steps in the transaction's. */
export function checkCovered({ accesses }: Transaction, prefix: string, child: Definition, input: Encoded): void {
  const claimed = new Map(accesses.map(({ step, keys }) => [step, keys]));
  const steps = sitedStepsOf(child).filter(({ step }) => claimed.get(prefix + step));
  for (const [index, keys] of keysOf(child, steps, child.values.input(input)).entries()) {
    const step = prefix + (steps[index]?.step ?? '');
    const own = new Set(claimed.get(step));
    if (keys?.every((key) => own.has(key))) continue;
    throw new AmendsError(
      'InvalidInputError',
      `"${step}" would touch other keys than it did when its run started. The input of a child that has no "needs" ` +
        'must depend on the input of its parent alone.',
    );
  }
}
