import { present } from '../../errors.js';
import type { GraphCode, GraphPredicate } from '../code.js';
import { arrange, precedes } from '../graph-order.js';
import { requiresSuccess } from '../graph-predicates.js';
import {
  checkKey,
  checkOptions,
  declarationOf,
  declare,
  describeValue,
  invalidPlan,
  type OutputOf,
  type PlanNode,
} from '../node.js';
import { dropsMembers, type CombinatorRule } from '../traits.js';

export interface GraphOptions<Steps, Key extends string = keyof Steps & string> {
  steps: Steps;
  /** Pairs of an earlier and a later member. */
  order?: readonly (readonly [NoInfer<Key>, NoInfer<Key>])[];
  /** When each member may start. The default is always. */
  when?: { [Member in NoInfer<Key>]?: GraphPredicate<NoInfer<Key>> };
  /** The acceptable states, each with one letter a member in the order of `steps`, or a test for them. */
  accept: readonly string[] | GraphPredicate<NoInfer<Key>>;
}

/** A flexible transaction: it succeeds in its first acceptable state, and keeps the members that have succeeded. */
export function graph<Steps extends Record<string, PlanNode>>(
  options: GraphOptions<Steps>,
): PlanNode<{ -readonly [Key in keyof Steps]: OutputOf<Steps[Key]> | undefined }>;
export function graph(options: GraphOptions<Record<string, PlanNode> | undefined, string>): PlanNode {
  checkOptions(options, ['steps', 'order', 'when', 'accept'], 'graph()');
  if (Array.isArray(options.steps)) {
    throw invalidPlan('The "steps" of a graph must be a record, such as { flight, hotel }, not an array.');
  }
  const steps = Object.entries(options.steps ?? {});
  if (steps.length === 0) throw invalidPlan('graph() needs at least one member in "steps".');
  const keys = steps.map(([key]) => key);
  for (const key of keys) checkKey(key, 'A key in the steps of a graph');
  const places = new Map(keys.map((key, place) => [key, place]));
  const placeOf = (key: string, option: string): number => {
    const place = places.get(key);
    if (place !== undefined) return place;
    throw invalidPlan(`The "${option}" of a graph names ${describeValue(key)}, which is not among its steps.`);
  };

  const pairs: unknown = options.order ?? [];
  if (!Array.isArray(pairs) || !pairs.every((pair) => Array.isArray(pair) && pair.length === 2)) {
    throw invalidPlan(`The "order" of a graph must be a list of pairs, such as [['flight', 'hotel']].`);
  }
  const order = (options.order ?? []).map(([a, b]) => [placeOf(a, 'order'), placeOf(b, 'order')] as const);
  arrange(keys, order);

  const when = keys.map((): GraphPredicate | undefined => undefined);
  // A function has no entries, so it would quietly mean "always".
  if (typeof (options.when ?? {}) !== 'object') {
    throw invalidPlan(`The "when" of a graph must be a record by member, such as { hotel: (x) => x.flight === 'S' }.`);
  }
  for (const [key, predicate] of Object.entries(options.when ?? {})) {
    if (predicate !== undefined && typeof predicate !== 'function') {
      throw invalidPlan(`The "when" of graph member "${key}" must be a function of the graph's state.`);
    }
    when[placeOf(key, 'when')] = predicate;
  }

  const members = steps.map(([key, node]) => declarationOf(node, `Member "${key}" of graph()`));
  return declare({ kind: 'graph', members, keys, order, graph: { when, accept: checkAccept(options.accept, keys) } });
}

function checkAccept(accept: GraphCode['accept'], keys: readonly string[]): GraphCode['accept'] {
  if (typeof accept === 'function') return accept;
  if (!Array.isArray(accept) || accept.length === 0) {
    throw invalidPlan(`The "accept" of a graph must be a function, or a list of states such as ['SN', 'FS'].`);
  }
  const numeric = keys.find((key) => /^\d+$/.test(key));
  if (numeric !== undefined) {
    throw invalidPlan(`JavaScript reorders the key "${numeric}", so "accept" cannot list states. Rename that member.`);
  }
  return accept.map((state: unknown) => {
    if (typeof state === 'string' && state.length === keys.length && /^[NESF]+$/.test(state)) return state;
    throw invalidPlan(
      `The acceptable state ${describeValue(state)} must have one of N, E, S and F for each of ${keys.join(', ')}.`,
    );
  });
}

export const graphRule: CombinatorRule = {
  ...dropsMembers('graph', 'no acceptable state is reached'),
  keeps({ graph: code, keys = [] }, member) {
    const { accept } = present(code, 'the code of a graph');
    if (typeof accept === 'function') return requiresSuccess(accept, keys, member);
    return accept.every((state) => state[member] === 'S');
  },
  // The order is needed too: it is what keeps the earlier member from being undone first.
  precedes({ graph: code, keys = [], order = [] }, earlier, later) {
    const when = code?.when[later];
    return when !== undefined && precedes(arrange(keys, order), earlier, later) && requiresSuccess(when, keys, earlier);
  },
};
