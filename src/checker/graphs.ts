import type { NodeState } from '../core/state.js';
import { present } from '../errors.js';
import type { MemberState } from '../plan/code.js';
import { layOut, type LaidOut } from '../plan/layout.js';
import type { Shape } from '../plan/shape.js';
import type { Definition } from '../plan/workflow.js';
import { callbackOf } from './combinators.js';
import { search } from './search.js';

/** What is dead in one graph. */
export interface GraphFindings {
  /** The keys of its members, in the order of the letters of a state. */
  members: readonly string[];
  /** If not, the graph has too many states to be sure of anything, and nothing is reported. */
  complete: boolean;
  neverStart: string[];
  /** Those of the listed acceptable states that no run reaches. */
  neverReached: string[];
  /** No acceptable state is reached at all. This is what can be said when `accept` is a function. */
  neverSucceeds: boolean;
}

export function examineGraphs(definition: Definition): GraphFindings[] {
  return definition.layout
    .filter(({ kind }) => callbackOf(kind) === 'predicates')
    .map((graph) => examine(definition, graph));
}

function examine(definition: Definition, graph: LaidOut): GraphFindings {
  const { keys: members = [] } = graph;
  const { accept } = present(definition.code[graph.id]?.graph, 'the code of a graph');
  const unstarted = new Set(members.keys());
  const unreached = new Set(typeof accept === 'function' ? [] : accept);
  const reached = new Set<string>();
  const isAllAlive = () => unstarted.size === 0 && unreached.size === 0 && reached.size > 0;

  const exhausted = search(alone(definition, graph), {
    canFail: ({ plan }) => definition.layout[graph.members[plan.place] ?? 0]?.fallible === true,
    canCancel: false,
    onEnd({ root, nodes }) {
      const states = nodes.slice(1).map(stateAtEnd);
      for (const [index, state] of states.entries()) if (state !== 'N') unstarted.delete(index);
      if (root.status === 'succeeded') {
        reached.add(states.join(''));
        unreached.delete(states.join(''));
      }
      return !isAllAlive();
    },
  });
  return {
    members,
    complete: exhausted || isAllAlive(),
    neverStart: exhausted ? members.filter((_key, index) => unstarted.has(index)) : [],
    neverReached: exhausted ? [...unreached] : [],
    neverSucceeds: exhausted && reached.size === 0,
  };
}

/** The graph as a plan of its own, with one step for each member, so that the size of the rest does not matter. */
function alone(definition: Definition, { id, members, keys, order }: LaidOut): Definition {
  const shape: Shape = [
    { kind: 'graph', members: members.map((_member, index) => index + 1), keys, order },
    ...members.map((member) => ({ kind: 'read' as const, members: [], name: String(member) })),
  ];
  // A member that is a combinator has no window of its own.
  const code = [id, ...members].map((node, index) => {
    const { step, graph } = present(definition.code[node], 'the code of a node');
    return index === 0 ? { graph } : { step };
  });
  return { ...definition, shape, layout: layOut(shape), code };
}

/** A member that was executing when its graph was decided has been dropped, which leaves its status as it was. */
function stateAtEnd({ status }: NodeState): MemberState {
  return ({ idle: 'N', active: 'E', succeeded: 'S', failed: 'F' } as const)[status];
}
