import { present } from '../errors.js';
import { errorInfo } from '../values/error-info.js';
import type { Encoded } from '../values/encoding.js';
import { askAbout, encodeAnswer } from './callback.js';
import { mayGoOn } from './decide-wait.js';
import { record, type Draft } from './decision.js';
import { giveUp } from './give-up.js';
import { nameOf, type StepState } from './state.js';

export function decideCompute(draft: Draft, step: StepState): void {
  if (!mayGoOn(draft, step)) return;
  const value = present(draft.definition?.code[step.plan.id]?.compute, 'the code of a compute step');
  let output: Encoded;
  try {
    output = encodeAnswer(draft, askAbout(draft, step, value, '"value"'), `The value of "${nameOf(step)}"`);
  } catch (error) {
    return giveUp(draft, step, errorInfo(error));
  }
  record(draft, { type: 'computed', at: draft.now, node: step.id, output });
}
