import type { Callback } from '../plan/code.js';
import { decode, unpackRecord, type Encoded } from '../values/encoding.js';
import { needsOf } from './outputs.js';
import type { NodeState, RunState } from './state.js';
import type { Task } from './task.js';

/** Calls one of the user's callbacks that must answer at once. It throws if the callback turns out to be `async`. */
export function callNow<Argument>(
  callback: (argument: Argument) => unknown,
  argument: Argument,
  what: string,
): unknown {
  const answer = callback(argument) as { then?: unknown } | null | undefined;
  if (typeof answer?.then !== 'function') return answer;
  // Nobody awaits it, and a rejection that nobody hears would end the process.
  answer.then.call(answer, undefined, () => undefined);
  throw new TypeError(`${what} must not be async. Do the waiting in a read step before it.`);
}

/** The run's input and a node's needs, as a callback gets them. */
export function contextOf(run: RunState, node: NodeState): Parameters<Callback>[0] {
  return lazyContext(run.started.input, needsOf(run, node));
}

/** The same for the step of a task. */
export function contextOfTask(task: Task): Parameters<Callback>[0] {
  return lazyContext(task.input, task.needs);
}

/** The input is decoded only if it is read, since each item of an `each` would otherwise pay for the whole of it. */
function lazyContext(input: Encoded, needs: Task['needs']): Parameters<Callback>[0] {
  let read: { value: unknown } | undefined;
  return {
    get input() {
      return (read ??= { value: decode(input) }).value;
    },
    set input(value) {
      read = { value };
    },
    needs: unpackRecord(needs ?? {}),
  };
}

export function askAbout(run: RunState, node: NodeState, callback: Callback, what: string): unknown {
  return callNow(callback, contextOf(run, node), what);
}
