import { isLeafKind } from '../plan/kinds.js';
import type { CombinatorKind, NodeKind } from '../plan/shape.js';

/** What the search must know of a combinator, beyond what the core does with it. */
interface CombinatorModel {
  /**
   * The user's code that decides its course. A `pick` is given every answer, `predicates` are really called, and `items`
   * and `rounds` are unrolled before the search. A model run has no other callback.
   */
  readonly callback: 'pick' | 'predicates' | 'items' | 'rounds' | undefined;
  /** It cannot tell which of its steps succeeded first, so one order stands for all. */
  readonly ignoresOrder: boolean;
}

const MODELS: Readonly<Record<CombinatorKind, CombinatorModel>> = {
  sequence: { callback: undefined, ignoresOrder: false },
  parallel: { callback: undefined, ignoresOrder: true },
  each: { callback: 'items', ignoresOrder: true },
  loop: { callback: 'rounds', ignoresOrder: false },
  firstOf: { callback: undefined, ignoresOrder: false },
  choose: { callback: 'pick', ignoresOrder: false },
  race: { callback: undefined, ignoresOrder: false },
  optional: { callback: undefined, ignoresOrder: false },
  atLeast: { callback: undefined, ignoresOrder: false },
  graph: { callback: 'predicates', ignoresOrder: false },
};

export function callbackOf(kind: NodeKind): CombinatorModel['callback'] {
  return isLeafKind(kind) ? undefined : MODELS[kind].callback;
}

export function ignoresOrder(kind: CombinatorKind): boolean {
  return MODELS[kind].ignoresOrder;
}
