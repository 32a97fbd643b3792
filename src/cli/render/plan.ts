import { present } from '../../errors.js';
import type { Shape, ShapeNode } from '../../plan/shape.js';
import type { Definition } from '../../plan/workflow.js';
import type { Paint } from './paint.js';
import { printable } from '../../values/printable.js';
import { drawTree, type Tree } from './tree.js';

/** A step's name or a combinator's kind, after its key in a graph or a `choose` if that differs. */
export function nodeTitle({ kind, name, count, key }: Pick<PlanData, 'kind' | 'name' | 'count' | 'key'>): string {
  const title = name ?? (count === undefined ? kind : `${kind} ${count}`);
  return printable(key === undefined || key === title ? title : `${key}: ${title}`);
}

/** A plan as people and `--json` see it. The stored shape refers to nodes by number, which is nobody else's business. */
export interface PlanData extends Pick<ShapeNode, 'kind' | 'name' | 'count' | 'expires' | 'child'> {
  /** The node's key in the graph or `choose` around it, and the keys that a graph orders directly before it. */
  key?: string;
  after?: string[];
  /** The names under which a step's handlers get what it needs. */
  needs?: string[];
  members: PlanData[];
}

export function planAsData(shape: Shape, index = 0): PlanData {
  const node = present(shape[index], `node ${index}`);
  const { kind, name, count, keys, expires, child } = node;
  const needs = Object.keys(node.needs ?? {});
  const predecessors = predecessorsIn(node);
  return {
    kind,
    ...(name !== undefined && { name }),
    ...(count !== undefined && { count }),
    ...(expires && { expires }),
    ...(child && { child }),
    ...(needs.length > 0 && { needs }),
    members: node.members.map((member, position) => ({
      ...(keys && { key: keys[position] }),
      ...(node.order && { after: predecessors[position] }),
      ...planAsData(shape, member),
    })),
  };
}

/** A named node's kind, with what decides how a signal or a child counts. */
export function kindInFull({ kind, expires, child }: PlanData): string {
  if (!child) return expires ? `${kind} with a timeout` : kind;
  return `${child.irreversible ? 'irreversible ' : ''}child ${printable(child.workflow)} v${child.version}`;
}

export function renderWorkflow(
  { name, version, shape }: Pick<Definition, 'name' | 'version' | 'shape'>,
  module: string,
  paint: Paint,
): string[] {
  return [
    `${paint('bold', printable(name))} v${version} in ${printable(module)}: ${paint('green', 'safe')}`,
    ...drawTree(branch(planAsData(shape), paint)),
  ];
}

function branch(node: PlanData, paint: Paint): Tree {
  const { name, after = [], needs = [] } = node;
  const facts = [
    ...(name === undefined ? [] : [kindInFull(node)]),
    ...(after.length === 0 ? [] : [`after ${after.join(', ')}`]),
    ...(needs.length === 0 ? [] : [`needs ${needs.join(', ')}`]),
  ];
  return {
    label: nodeTitle(node) + (facts.length === 0 ? '' : ` ${paint('dim', `(${printable(facts.join('; '))})`)}`),
    children: node.members.map((member) => branch(member, paint)),
  };
}

/** For each member of a graph, the keys that its `order` puts directly before it. */
function predecessorsIn({ keys = [], order = [] }: ShapeNode): string[][] {
  const predecessors = keys.map((): string[] => []);
  for (const [earlier, later] of order) predecessors[later]?.push(present(keys[earlier], `key ${earlier}`));
  return predecessors;
}
