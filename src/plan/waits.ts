import { parseDuration } from '../time/duration.js';
import { parseInstant } from '../time/instant.js';
import type { EndOfWait } from './code.js';
import { checkOptions, declare, invalidPlan, needsOf, type PlanNode } from './node.js';
import { checkSchema } from './schema.js';

type Options = Record<string, unknown>;

export function makeSleep(name: string, options: Options, owner: string): PlanNode {
  checkOptions(options, ['needs', 'duration', 'until'], owner);
  const { duration, until } = options;
  if ((duration === undefined) === (until === undefined)) {
    throw invalidPlan(`The ${owner} takes either "duration" or "until", such as { duration: '30 days' }.`);
  }
  const sleep =
    duration === undefined
      ? endOfWait(until, (answer) => parseInstant(answer, `the "until" of ${owner}`))
      : endAfter(duration, `the duration of ${owner}`);
  return declare({ kind: 'sleep', name, members: [], needs: needsOf(options.needs, owner), sleep });
}

export function makeSignal(name: string, options: Options, owner: string): PlanNode {
  checkOptions(options, ['needs', 'payload', 'timeout'], owner);
  const payload = checkSchema(options.payload, `The payload of ${owner}`);
  const timeout = options.timeout === undefined ? undefined : endAfter(options.timeout, `the timeout of ${owner}`);
  const needs = needsOf(options.needs, owner);
  return declare({
    kind: 'signal',
    name,
    members: [],
    needs,
    expires: timeout !== undefined,
    signal: { payload, timeout },
  });
}

function endAfter(duration: unknown, what: string): EndOfWait {
  return endOfWait(duration, (answer, now) => now + parseDuration(answer as number, what));
}

/** `given` is a callback, or else its answer, which is then checked at once. */
function endOfWait(given: unknown, endOf: EndOfWait['endOf']): EndOfWait {
  if (typeof given === 'function') return { ask: given as EndOfWait['ask'], endOf };
  endOf(given, 0);
  return { ask: () => given, endOf };
}
