import { messageOf, present } from '../errors.js';
import type { Callback } from '../plan/code.js';
import type { Values } from '../plan/values.js';
import { encode, type Encoded } from '../values/encoding.js';
import { bytesOf } from '../values/limits.js';
import type { Draft } from './decision.js';
import { readingOf } from './defaults.js';
import { needsOf } from './outputs.js';
import { hasRoomFor, KEEP_ELSEWHERE, RUN_IS_FULL } from './size-limits.js';
import type { NodeState } from './state.js';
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

type Context = Parameters<Callback>[0];

/** The run's input and a node's needs, as a callback gets them. */
export function contextOf({ run, definition }: Draft, node: NodeState): Context {
  const needs = needsOf(run, node, readingOf(run, definition));
  const { values } = present(definition, 'the definition of a callback');
  return contextOfTask({ node: node.plan.id, input: run.started.input, needs }, values);
}

/**
 * The same for the step of a task. A value is decoded only if it is read, since each item of an `each` would otherwise pay
 * for the whole input. So too, what a type's `decode` throws counts as thrown by the callback.
 */
export function contextOfTask({ node, input, needs }: Pick<Task, 'node' | 'input' | 'needs'>, values: Values): Context {
  const read: { input?: unknown; needs?: unknown } = {};
  return {
    get input() {
      return 'input' in read ? read.input : (read.input = values.input(input));
    },
    set input(value) {
      read.input = value;
    },
    get needs() {
      return 'needs' in read ? read.needs : (read.needs = values.needs(node, needs));
    },
    set needs(value) {
      read.needs = value;
    },
  };
}

/** A callback's answer as the log will hold it. `what` is as in "The value of …". */
export function encodeAnswer({ run, definition }: Draft, answer: unknown, what: string): Encoded {
  let text: Encoded;
  try {
    text = encode(answer, definition?.values.types);
  } catch (error) {
    throw new TypeError(`${what} ${messageOf(error)}`, { cause: error });
  }
  if (!hasRoomFor(run, bytesOf(text))) throw new RangeError(`${what} ${RUN_IS_FULL} ${KEEP_ELSEWHERE}`);
  return text;
}

export function askAbout(draft: Draft, node: NodeState, callback: Callback, what: string): unknown {
  return callNow(callback, contextOf(draft, node), what);
}
