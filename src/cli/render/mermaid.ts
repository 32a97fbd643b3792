import type { Definition } from '../../plan/workflow.js';
import { kindInFull, nodeTitle, planAsData, type PlanData } from './plan.js';
import { printable } from '../../values/printable.js';

/** One Mermaid flowchart with a box for each workflow. A name is only ever a label, so none can clash with a keyword. */
export function renderMermaid(definitions: readonly Pick<Definition, 'name' | 'version' | 'shape'>[]): string[] {
  const lines = ['flowchart TB'];
  let nodes = 0;

  const draw = (node: PlanData, indent: string, title = nodeTitle(node)): string => {
    const id = `n${nodes++}`;
    if (node.members.length === 0) {
      const [open, close] = bracketsOf(node);
      lines.push(`${indent}${id}${open}"${escaped(title)}<br>${escaped(kindInFull(node))}"${close}`);
      return id;
    }
    const inside = `${indent}  `;
    const heading = node.kind === 'each' ? `${title} for each item` : title;
    lines.push(`${indent}subgraph ${id} ["${escaped(heading)}"]`, `${inside}direction TB`);
    if (node.kind === 'choose') {
      const fork = `n${nodes++}`;
      lines.push(`${inside}${fork}{"choose"}`);
      for (const { key = '', ...option } of node.members) {
        const target = draw(option, inside);
        // Mermaid takes no empty label.
        lines.push(`${inside}${fork} -->|"${escaped(printable(key)) || ' '}"| ${target}`);
      }
    } else {
      const ids = node.members.map((member) => draw(member, inside));
      for (const arrow of arrowsIn(node, ids)) lines.push(inside + arrow);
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

function bracketsOf({ kind, child }: PlanData): [open: string, close: string] {
  if (kind === 'pivot' || kind === 'retriable' || child?.irreversible) return ['[[', ']]'];
  if (kind === 'signal') return ['>', ']'];
  return kind === 'sleep' ? ['([', '])'] : ['(', ')'];
}

function arrowsIn({ kind, members }: PlanData, ids: string[]): string[] {
  const chain = (arrow: string) => ids.slice(1).map((id, index) => [ids[index], arrow, id].join(' '));
  if (kind === 'sequence') return chain('-->');
  if (kind === 'firstOf') return chain('-. fails .->');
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
