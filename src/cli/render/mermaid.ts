import { present } from '../../errors.js';
import { isLeafKind, roleOf, type Role } from '../../plan/kinds.js';
import type { CombinatorKind } from '../../plan/shape.js';
import type { Definition } from '../../plan/workflow.js';
import { kindInFull, nodeTitle, planAsData, type PlanData } from './plan.js';
import { printable } from '../../values/printable.js';

type Brackets = readonly [open: string, close: string];

/** A step that cannot be undone has a double border. */
const BRACKETS: Readonly<Record<Role, Brackets>> = {
  compensatable: ['(', ')'],
  prepared: ['(', ')'],
  read: ['(', ')'],
  notify: ['(', ')'],
  compute: ['[', ']'],
  pivot: ['[[', ']]'],
  retriable: ['[[', ']]'],
  sleep: ['([', '])'],
  signal: ['>', ']'],
};

interface Subgraph {
  /** What follows its title. */
  readonly suffix?: string;
  /** An arrow from each member to the next, one from a diamond to each, those of the members' `after`, or none. */
  readonly arrows: { readonly chain: string } | 'fork' | 'order' | 'none';
}

const SUBGRAPHS: Readonly<Record<CombinatorKind, Subgraph>> = {
  sequence: { arrows: { chain: '-->' } },
  parallel: { arrows: 'none' },
  each: { arrows: 'none', suffix: ' for each item' },
  loop: { arrows: 'none', suffix: ' round after round' },
  firstOf: { arrows: { chain: '-. fails .->' } },
  choose: { arrows: 'fork' },
  race: { arrows: 'none' },
  optional: { arrows: 'none' },
  atLeast: { arrows: 'none' },
  graph: { arrows: 'order' },
};

/** One Mermaid flowchart with a box for each workflow. A name is only ever a label, so none can clash with a keyword. */
export function renderMermaid(definitions: readonly Pick<Definition, 'name' | 'version' | 'shape'>[]): string[] {
  const lines = ['flowchart TB'];
  let nodes = 0;

  const draw = (node: PlanData, indent: string, title = nodeTitle(node)): string => {
    const id = `n${nodes++}`;
    if (isLeafKind(node.kind)) {
      const [open, close] = BRACKETS[present(roleOf(node), 'the role of a step')];
      lines.push(`${indent}${id}${open}"${escaped(title)}<br>${escaped(kindInFull(node))}"${close}`);
      return id;
    }
    const inside = `${indent}  `;
    const { arrows, suffix = '' } = SUBGRAPHS[node.kind];
    lines.push(`${indent}subgraph ${id} ["${escaped(title + suffix)}"]`, `${inside}direction TB`);
    if (arrows === 'fork') {
      const fork = `n${nodes++}`;
      lines.push(`${inside}${fork}{"${node.kind}"}`);
      for (const { key = '', ...option } of node.members) {
        const target = draw(option, inside);
        // Mermaid takes no empty label.
        lines.push(`${inside}${fork} -->|"${escaped(printable(key)) || ' '}"| ${target}`);
      }
    } else {
      const ids = node.members.map((member) => draw(member, inside));
      for (const arrow of arrowsIn(node, arrows, ids)) lines.push(inside + arrow);
    }
    lines.push(`${indent}end`);
    return id;
  };

  for (const { name, version, shape } of definitions) {
    const plan = planAsData(shape);
    const title = `${printable(name)} v${version}`;
    // The arrows of a sequence say all there is to say about it, so it can be the workflow's own box.
    draw(plan.kind === 'sequence' ? plan : { kind: 'sequence', members: [plan] }, '  ', title);
  }
  return lines;
}

function arrowsIn({ members }: PlanData, arrows: Exclude<Subgraph['arrows'], 'fork'>, ids: string[]): string[] {
  if (arrows === 'none') return [];
  if (arrows !== 'order') return ids.slice(1).map((id, index) => [ids[index], arrows.chain, id].join(' '));
  const byKey = new Map(members.map(({ key }, index) => [key, ids[index]]));
  return members.flatMap(({ after = [] }, index) => after.map((key) => [byKey.get(key), '-->', ids[index]].join(' ')));
}

/**
 * Mermaid reads a label as Markdown and HTML even in quotes, so all but letters, digits and spaces become its entity
 * codes. It also takes any line with "direction TB" anywhere in it for that statement.
 */
function escaped(text: string): string {
  return text.replace(/[^\p{L}\p{N} ]|(?<=direction) /gu, (character) => `#${character.codePointAt(0) ?? 0};`);
}
