import { makeStepName } from '../core/ids.js';
import { present } from '../errors.js';
import type { NodeCode } from '../plan/code.js';
import { layOut } from '../plan/layout.js';
import type { ShapeNode } from '../plan/shape.js';
import type { Definition } from '../plan/workflow.js';
import { callbackOf } from './combinators.js';

/** Each level doubles the plan, so an `each` or a loop inside this many others gets one copy. */
const MAX_LEVELS_DOUBLED = 3;

const WRITTEN_AS = { items: 'parallel', rounds: 'sequence', pick: undefined, predicates: undefined } as const;

/**
 * The plan with every `each` written out as a `parallel` of two items, and every loop as a `sequence` of two rounds, which
 * is how they count for safety. Every node of a run then has a node of the plan to itself, and so can be given a window
 * or an option of its own.
 */
export function unroll(definition: Definition): Definition {
  const shape: ShapeNode[] = [];
  const code: NodeCode[] = [];

  const copy = (index: number, items: readonly number[]): number => {
    const node = present(definition.shape[index], 'a node of the plan');
    const name = node.name && makeStepName(node.name, items);
    const members: number[] = [];
    const callback = callbackOf(node.kind);
    const writtenAs = callback && WRITTEN_AS[callback];
    const id = shape.push({ ...node, kind: writtenAs ?? node.kind, name, needs: undefined, members }) - 1;
    code.push(present(definition.code[index], 'the code of a node'));
    for (const member of node.members) {
      members.push(copy(member, writtenAs ? [...items, 0] : items));
      if (writtenAs && items.length < MAX_LEVELS_DOUBLED) members.push(copy(member, [...items, 1]));
    }
    return id;
  };

  copy(0, []);
  return { ...definition, shape, layout: layOut(shape), code };
}
