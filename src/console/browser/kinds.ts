import { count, plural } from './format.js';
import type { DiagramNode } from './wire.js';

/** What each kind of node means, for a reader who has never written a plan. */
export const MEANINGS: Record<DiagramNode['kind'], string> = {
  compensatable: 'It can fail, and it can be undone.',
  prepared: 'It holds its effect, and is then committed or aborted.',
  pivot: 'It can fail, but once it succeeds it cannot be undone.',
  retriable: 'It is tried until it succeeds, and cannot be undone.',
  read: 'It has no effect, so there is nothing to undo.',
  notify: 'It may stay though the run aborts, and the run goes on if it fails.',
  compute: 'It works a value out from the data.',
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
  loop: 'It runs its plan round after round, until its state says that it is over.',
};

/** How a node is drawn. */
interface Look {
  /** `step` is one box, `column` is its members one below the other, and `frame` is a box around them. */
  readonly layout: 'step' | 'column' | 'frame';
  /** In place of its name or its kind. */
  readonly title?: (node: DiagramNode) => string;
  /** Every member runs, so those that are not drawn have gone the way of their group. */
  readonly runsAll?: true;
  readonly caption?: Caption;
}

/** The line above each member of a group. */
interface Caption {
  readonly text: (member: DiagramNode) => string | undefined;
  /** Default always. */
  readonly isShown?: (member: DiagramNode) => boolean;
  /** Whether the run has settled on this member rather than the others. */
  readonly isTaken?: (member: DiagramNode) => boolean;
}

export const isReached = (node?: DiagramNode) =>
  node?.state !== undefined && node.state !== 'pending' && node.state !== 'unused';
/** The run goes on from it, as it does from a notice that was given up. */
export const isKept = (node?: DiagramNode) =>
  node?.state === 'succeeded' || node?.state === 'held' || (node?.kind === 'notify' && node.state === 'failed');

/** How many of its rounds a loop no longer has. */
export const forgottenBy = ({ rounds = 0, size }: DiagramNode) => Math.max(0, rounds - size);

export const LOOKS: Record<DiagramNode['kind'], Look> = {
  compensatable: { layout: 'step' },
  prepared: { layout: 'step' },
  pivot: { layout: 'step' },
  retriable: { layout: 'step' },
  read: { layout: 'step' },
  notify: { layout: 'step' },
  compute: { layout: 'step' },
  sleep: { layout: 'step' },
  signal: { layout: 'step' },
  child: { layout: 'step' },
  sequence: { layout: 'column' },
  parallel: { layout: 'frame', runsAll: true },
  firstOf: {
    layout: 'frame',
    title: () => 'first of',
    caption: { text: ({ place }) => `choice ${place + 1}`, isTaken: isKept },
  },
  optional: { layout: 'frame' },
  race: { layout: 'frame', caption: { text: ({ place }) => `rival ${place + 1}`, isTaken: isKept } },
  atLeast: { layout: 'frame', title: (node) => `at least ${node.count ?? 0}` },
  graph: { layout: 'frame', caption: { text: ({ key }) => key, isShown: ({ key, name }) => key !== name } },
  choose: {
    layout: 'frame',
    title: ({ name }) => `choose ${name ?? ''}`,
    caption: { text: ({ key }) => key, isTaken: isReached },
  },
  loop: {
    layout: 'frame',
    title: ({ name, rounds }) => `loop ${name ?? ''}${rounds === undefined ? '' : ` · ${plural(rounds, 'round')}`}`,
    runsAll: true,
    caption: { text: ({ round = 0 }) => `round ${count(round)}`, isShown: ({ state }) => state !== undefined },
  },
  each: {
    layout: 'frame',
    title({ name, size, members }) {
      const hasItems = members[0]?.state !== undefined || size !== 1;
      return `each of ${name ?? ''}${hasItems ? ` · ${plural(size, 'item')}` : ''}`;
    },
    runsAll: true,
    caption: { text: ({ place }) => `item ${count(place)}`, isShown: ({ state }) => state !== undefined },
  },
};

export function titleOf(node: DiagramNode): string {
  return LOOKS[node.kind].title?.(node) ?? node.name ?? node.kind;
}

export function nodesIn(node: DiagramNode): DiagramNode[] {
  return [node, ...node.members.flatMap(nodesIn)];
}
