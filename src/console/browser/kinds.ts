import { plural } from './format.js';
import type { DiagramNode } from './wire.js';

/** What each kind of node means, for a reader who has never written a plan. */
export const MEANINGS: Record<DiagramNode['kind'], string> = {
  compensatable: 'It can fail, and it can be undone.',
  prepared: 'It holds its effect, and is then committed or aborted.',
  pivot: 'It can fail, but once it succeeds it cannot be undone.',
  retriable: 'It is tried until it succeeds, and cannot be undone.',
  read: 'It has no effect, so there is nothing to undo.',
  sleep: 'It waits for a time.',
  signal: 'It waits for a payload from outside.',
  child: 'It runs another workflow, as a run of its own.',
  sequence: 'Its members run in turn, and all must succeed.',
  parallel: 'Its members run at once, and all must succeed.',
  firstOf: 'Its members are tried in order until one succeeds.',
  optional: 'If its member fails, that is undone and the plan goes on.',
  race: 'The first member to succeed is kept, and the others are undone.',
  atLeast: 'Enough of its members must succeed.',
  graph: 'Its members start by their own conditions, until their state is acceptable.',
  choose: 'One option is picked from the data.',
  each: 'It runs its plan once for every item.',
};

export function titleOf({ kind, name, count, size, members }: DiagramNode): string {
  if (kind === 'each') {
    const hasItems = members[0]?.state !== undefined || size !== 1;
    return `each of ${name ?? ''}${hasItems ? ` · ${plural(size, 'item')}` : ''}`;
  }
  if (kind === 'choose') return `choose ${name ?? ''}`;
  return name ?? (kind === 'firstOf' ? 'first of' : kind === 'atLeast' ? `at least ${count ?? 0}` : kind);
}

export function nodesIn(node: DiagramNode): DiagramNode[] {
  return [node, ...node.members.flatMap(nodesIn)];
}
