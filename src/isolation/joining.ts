import type { RunState } from '../core/state.js';
import { AmendsError, messageOf, present } from '../errors.js';
import type { Definition } from '../plan/definition.js';
import { decode, type Encoded } from '../values/encoding.js';
import { stored, type Itinerary } from './atlas.js';
import { sitedStepsOf, type SitedStep } from './footprint.js';
import type { Joining, Member } from './member.js';
import { mayBeUndone } from './operations.js';
import { keysOf, type Keys } from './touches.js';

export type Claims = Omit<Joining, 'run' | 'id'>;

/** Of a new run. */
export function joiningOf(definition: Definition, { steps, course }: Itinerary, input: Encoded): Claims {
  let keys: Keys[];
  try {
    keys = keysOf(definition, steps, decode(input));
  } catch (error) {
    const message = `The input of workflow "${definition.name}" cannot be isolated. ${messageOf(error)}`;
    throw new AmendsError('InvalidInputError', message, { cause: error });
  }
  return { course, keys };
}

/** Of a run that is under way, or is being undone after its end. It cannot be refused, so it claims more if in doubt. */
export function lateJoiningOf(definition: Definition, itinerary: Itinerary, run: RunState): Claims {
  const undo = run.commitDecision === 'undo';
  const isToUndo = ({ kind, anchor }: SitedStep) =>
    kind === 'compensatable' && mayBeUndone(present(run.statics[anchor], 'the node of an isolated step'));
  const steps = undo ? itinerary.steps.filter(isToUndo) : itinerary.steps;
  let keys: Keys[] = [];
  try {
    keys = keysOf(definition, steps, decode(run.started.input));
  } catch {
    // Whole sites, then.
  }
  if (!undo) return { course: itinerary.course, keys, exempt: isUnderWay(run) || undefined };
  const retriable = steps.map((step) => stored({ ...step, kind: 'retriable' }));
  return { course: { workflow: definition.name, steps: retriable, undo }, keys };
}

/** It has begun to act, and it is too late to hold it back. An undo has not, when it joins. */
export function isUnderWay({ commitDecision, nodes }: RunState): boolean {
  return commitDecision !== 'undo' && (commitDecision !== 'open' || nodes.some((node) => node.isStep && node.task > 0));
}

/** `prefix` is what comes before the names of the child's steps in the member's. */
export function checkCovered({ visits }: Member, prefix: string, child: Definition, input: Encoded): void {
  const claimed = new Map(visits.map(({ step, keys }) => [step, keys]));
  const steps = sitedStepsOf(child).filter(({ step }) => claimed.get(prefix + step));
  for (const [place, keys] of keysOf(child, steps, decode(input)).entries()) {
    const step = prefix + (steps[place]?.step ?? '');
    const own = new Set(claimed.get(step));
    if (keys?.every((key) => own.has(key))) continue;
    throw new AmendsError(
      'InvalidInputError',
      `"${step}" would touch other keys than it did when its run started. The input of a child that has no "needs" ` +
        'must depend on the input of its parent alone.',
    );
  }
}
