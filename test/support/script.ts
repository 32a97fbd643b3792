import { defineWorkflow, Refusal } from 'amends';
import { z } from 'zod';

const HANDLERS = {
  compensatable: ['run', 'compensate'],
  prepared: ['prepare', 'commit', 'abort'],
  pivot: ['run'],
  retriable: ['run'],
  read: ['run'],
  notify: ['run'],
};

/**
 * A workflow that notes each call of a handler, as in `'compensate a'`. The plan gets a maker for each kind of step,
 * and a handler that it leaves out returns the step's name in capitals.
 */
export function script(plan, options = {}) {
  const calls = [];
  const contexts = new Map();
  const waiting = new Set();
  const seen = (call) => contexts.get(call) ?? [];

  const noting = (call, handler) => (context) => {
    calls.push(call);
    contexts.set(call, [...seen(call), context]);
    for (const check of waiting) check();
    return handler(context);
  };
  const maker =
    (step, kind) =>
    (name, given = {}) => {
      const handlers = [...HANDLERS[kind], ...(given.resolve ? ['resolve'] : [])].map((handler) => [
        handler,
        noting(`${handler} ${name}`, given[handler] ?? (() => name.toUpperCase())),
      ]);
      const retry = { delay: 1, maxDelay: 5, ...given.retry };
      return step[kind](name, { ...given, retry, ...Object.fromEntries(handlers) });
    };

  return {
    workflow: defineWorkflow({
      name: 'script',
      input: z.any(),
      ...options,
      plan: (step) =>
        plan({ ...step, ...Object.fromEntries(Object.keys(HANDLERS).map((kind) => [kind, maker(step, kind)])) }),
    }),
    calls,
    /** The context of each such call so far. */
    seen,
    /** Resolves to the context of that call, once it has been made that many times. */
    called: (call, times = 1) =>
      new Promise((resolve) => {
        const check = () => {
          if (seen(call).length < times) return;
          waiting.delete(check);
          resolve(seen(call)[times - 1]);
        };
        waiting.add(check);
        check();
      }),
  };
}

export function refuse() {
  throw new Refusal('No.');
}

export function crash() {
  throw new Error('The line went dead.');
}

export const hang = () => new Promise(() => undefined);

export const untilAborted = ({ signal }) =>
  new Promise((_resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    signal.addEventListener('abort', () => reject(signal.reason));
  });

/** A handler that acts as each of these in turn, and then always as the last. */
export function inTurn(...handlers) {
  return (context) => (handlers.length > 1 ? handlers.shift() : handlers[0])(context);
}

/** A handler that answers when the test says so. */
export function held() {
  let answer;
  const answered = new Promise((resolve) => (answer = resolve));
  return Object.assign(() => answered.then((how) => how()), {
    succeed: (output) => answer(() => output),
    refuse: () => answer(refuse),
  });
}
