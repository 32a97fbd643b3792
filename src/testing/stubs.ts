import { present } from '../errors.js';
import type { Handler, StepCode } from '../plan/code.js';
import { describeValue } from '../plan/node.js';
import type { StepContext } from '../plan/step-types.js';
import { covering, entriesOf, handlerNamed, invalidOption, isRecord, type Step, type Steps } from './steps.js';
import { isWait, WAITS } from './waits.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a workflow's type does not carry those of its steps */
type Stub<Input> = (context: StepContext<Input, any> & { output?: any }) => unknown;
type StepStubs<Input> = Stub<Input> | Partial<Record<Handler, Stub<Input>>>;

/** By step name: a stand-in for `run` or `prepare`, or for each of the handlers named. */
export interface Stubs<Input> {
  readonly [step: string]: StepStubs<Input>;
  /** A child's step gets the child's input. */
  readonly [stepOfChild: `${string}/${string}`]: StepStubs<any>;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

export interface Stubbed {
  readonly step: Step;
  readonly handlers: StepCode['handlers'];
}

export function parseStubs(steps: Steps, stubs: unknown): Stubbed[] {
  return entriesOf(stubs, 'stubs').map(([name, stub]) => {
    const step = steps.named(name, 'stubs');
    if (isWait(step)) {
      const hint = WAITS[step.kind].hints.stubs;
      throw invalidOption(`"stubs" names the ${step.kind} "${step.name}", which has no handler. ${hint}`);
    }
    const handlers = handlersOf(step, stub);
    if (step.kind !== 'child') return { step, handlers };
    if (handlers.run) return { step, handlers: { compensate: () => undefined, ...handlers } };
    throw invalidOption(`The stub for the child "${step.name}" takes the place of its whole run, so it needs "run".`);
  });
}

/** A step's code for a call of one handler. A stub takes the place of the step's site object too. */
export function withStubs(step: Step, stubs: readonly Stubbed[], handler: Handler): StepCode {
  const code = present(step.code, 'the code of a step');
  const stubbed = covering(stubs, step).reduce<StepCode['handlers']>((all, one) => ({ ...all, ...one.handlers }), {});
  const forward = stubbed[step.forward];
  // A site that never saw the step has nothing to undo or commit, and cannot say what became of it.
  const unseen = code.through && forward && (handler === 'resolve' ? forward : () => undefined);
  const stub = stubbed[handler] ?? unseen;
  return stub ? { ...code, handlers: { [handler]: stub }, through: undefined } : code;
}

function handlersOf(step: Step, stub: unknown): StepCode['handlers'] {
  return Object.fromEntries(
    Object.entries(isRecord(stub) ? stub : { [step.forward]: stub }).map(([name, handler]) => {
      if (typeof handler === 'function') return [handlerNamed(step, name, 'stubs'), handler];
      throw invalidOption(
        `The stub for "${name}" of step "${step.name}" must be a function, but it is ${describeValue(handler)}. ` +
          'To give a step an output, write () => output.',
      );
    }),
  );
}
