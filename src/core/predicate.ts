import type { StepCode } from '../plan/code.js';
import { describeValue } from '../plan/node.js';
import type { Values } from '../plan/values.js';
import { errorInfo, type ErrorInfo } from '../values/error-info.js';
import { callNow, contextOf, contextOfTask } from './callback.js';
import { codeOf, record, type Draft } from './decision.js';
import type { Effect, Outcome } from './facts.js';
import { nameOf, type StepState } from './state.js';
import type { Task } from './task.js';

const ERROR_NAMES = { requires: 'RequiresError', ensures: 'EnsuresError' };

/** Why a step's predicate does not hold. Only `true` counts: a forgotten `return` must not pass. */
function breachOf<Context>(
  option: keyof typeof ERROR_NAMES,
  step: string,
  predicate: (context: Context) => unknown,
  context: Context,
): ErrorInfo | undefined {
  const name = ERROR_NAMES[option];
  const what = `"${option}" of "${step}"`;
  try {
    const holds = callNow(predicate, context, 'It');
    if (holds === true) return undefined;
    return {
      name,
      message: holds === false ? `${what} is false.` : `${what} must return a boolean, not ${describeValue(holds)}.`,
    };
  } catch (error) {
    const cause = errorInfo(error);
    return { name, message: `${what} threw: ${cause.message}`, cause };
  }
}

/** Why a step's precondition keeps it from being dispatched. Once it has held, it is not asked again. */
export function unmetRequirement(draft: Draft, step: StepState): ErrorInfo | undefined {
  const { requires } = codeOf(draft, step);
  if (!requires || step.required || step.task > 0) return undefined;
  const breach = breachOf('requires', nameOf(step), requires, contextOf(draft, step));
  if (step.required !== !breach) record(draft, { type: 'required', at: draft.now, node: step.id, holds: !breach });
  return breach;
}

/** Puts a step's postcondition to its output as the log will hold it. If it fails, the effect has happened all the same. */
export function ensured<Told extends Outcome>(
  outcome: Told,
  call: { task: Pick<Task, 'node' | 'input' | 'needs'>; code: StepCode; name: string; values: Values },
): Told | Effect {
  const {
    task,
    code: { ensures },
    name,
    values,
  } = call;
  if (!ensures || outcome.type !== 'succeeded' || outcome.output === undefined) return outcome;
  const { output } = outcome;
  // Decoded inside the predicate, where a type's `decode` may throw.
  const holds = (context: ReturnType<typeof contextOfTask>) =>
    ensures(Object.assign(context, { output: values.output(task.node, output) }));
  const error = breachOf('ensures', name, holds, contextOfTask(task, values));
  return error ? { type: 'invalid', error, output } : { ...outcome, ensured: true };
}
