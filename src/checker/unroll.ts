import { makeStepName } from '../core/ids.js';
import { present } from '../errors.js';
import type { NodeCode } from '../plan/code.js';
import { layOut } from '../plan/layout.js';
import type { ShapeNode } from '../plan/shape.js';
import type { Definition } from '../plan/workflow.js';
import { callbackOf } from './combinators.js';

/** Each level doubles the plan, so an `each` inside this many others gets one item. */
const MAX_LEVELS_DOUBLED = 3;

/**
 * The plan with every `each` written out as a `parallel` of two items, which is how it counts for safety. Every node
 * of a run then has a node of the plan to itself, and so can be given a window or an option of its own.
 */
export function unroll(definition: Definition): Definition {
  const shape: ShapeNode[] = [];
  const code: NodeCode[] = [];

  const copy = (index: number, items: readonly number[]): number => {
    const node = present(definition.shape[index], 'a node of the plan');
    const name = node.name && makeStepName(node.name, items);
    const members: number[] = [];
    const isEach = callbackOf(node.kind) === 'items';
    const id = shape.push({ ...node, kind: isEach ? 'parallel' : node.kind, name, needs: undefined, members }) - 1;
    code.push(present(definition.code[index], 'the code of a node'));
    for (const member of node.members) {
      members.push(copy(member, isEach ? [...items, 0] : items));
      if (isEach && items.length < MAX_LEVELS_DOUBLED) members.push(copy(member, [...items, 1]));
    }
    return id;
  };

  copy(0, []);
  return { ...definition, shape, layout: layOut(shape), code };
}
