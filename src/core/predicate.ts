import { describeValue } from '../plan/node.js';
import { errorInfo, type ErrorInfo } from '../values/error-info.js';
import { callNow, contextOf } from './callback.js';
import { codeOf, record, type Draft } from './decision.js';
import { nameOf, type StepState } from './state.js';

const ERROR_NAMES = { requires: 'RequiresError', ensures: 'EnsuresError' };

/** Why a step's predicate does not hold. Only `true` counts: a forgotten `return` must not pass. */
export function breachOf<Context>(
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
