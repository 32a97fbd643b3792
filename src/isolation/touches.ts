import { callNow } from '../core/callback.js';
import { messageOf } from '../errors.js';
import { childOf, type Definition } from '../plan/definition.js';
import { describeValue } from '../plan/node.js';
import { parseNow } from '../values/standard-schema.js';
import type { SitedStep } from './access-set.js';

export type Keys = string[] | undefined;

const UNKNOWN = Symbol('unknown');

/**
 * The keys that each step touches, given the root's input. It throws if a `touches` of the root's own is broken. A step
 * inside a child whose input cannot be known yet touches its whole site.
 */
export function keysOf(root: Definition, steps: readonly SitedStep[], input: unknown): Keys[] {
  let inputs: Map<string, unknown> | undefined;
  return steps.map(({ step, path }) => {
    if (path.length === 1) return ask(root, path[0] ?? 0, input, step);
    let [definition, given] = [root, input];
    for (const [depth, id] of path.entries()) {
      const child = childOf(definition, id);
      if (!child) break;
      const index = path.slice(0, depth + 1).join();
      if (!(inputs ??= new Map()).has(index)) inputs.set(index, inputOfChild(definition, id, child, given));
      [definition, given] = [child, inputs.get(index)];
    }
    try {
      return given === UNKNOWN ? undefined : ask(definition, path.at(-1) ?? 0, given, step);
    } catch {
      return undefined;
    }
  });
}

function ask(definition: Definition, id: number, input: unknown, step: string): Keys {
  const touches = definition.code[id]?.step?.touches;
  if (!touches) return undefined;
  let keys: unknown;
  try {
    keys = callNow(touches, { input }, 'It');
  } catch (error) {
    throw new TypeError(`"touches" of "${step}" threw: ${messageOf(error)}`, { cause: error });
  }
  if (!Array.isArray(keys))
    throw new TypeError(`"touches" of "${step}" must return a list, not ${describeValue(keys)}.`);
  return [...(keys as unknown[])].map((key) => {
    if (typeof key === 'string' || typeof key === 'number' || typeof key === 'bigint') return String(key);
    throw new TypeError(`"touches" of "${step}" must list texts or numbers, but it listed ${describeValue(key)}.`);
  });
}

function inputOfChild(parent: Definition, id: number, child: Definition, input: unknown): unknown {
  const start = parent.code[id]?.start;
  if (input === UNKNOWN || !start || parent.layout[id]?.needs) return UNKNOWN;
  try {
    return parseNow(child.input, callNow(start.input, { input, needs: {} }, 'It'));
  } catch {
    // Its schema may be asynchronous. If the input is bad, the child step will say so.
    return UNKNOWN;
  }
}
