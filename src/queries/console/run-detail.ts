import type { RunSummary } from '../../api/types.js';
import type { Fact } from '../../core/facts.js';
import { keptSteps, outputOf } from '../../core/outputs.js';
import { whyNoUndo } from '../../core/repair.js';
import { isDropped, mayStand, nameOf, type NodeState, type RunState, type StepState } from '../../core/state.js';
import type { NodeStanding, Outline, Sketch, Windows } from '../../rpc/survey.js';
import { unpack, type Packed } from '../../values/encoding.js';
import { withoutGaps } from '../../values/without-gaps.js';
import { Historian } from '../history.js';
import { attemptsByNode, nodeViewOf, stateOf } from '../view.js';
import { excerptOf, firstFew } from './excerpt.js';
import { stepOfNoReturn } from './no-return.js';
import { offersOf } from './available-actions.js';
import { Sketcher } from './diagram.js';

const MOST_STEPS = 12;
const MOST_ATTEMPTS = 20;
const MOST_ENTRIES = 200;
const STEP_VALUE_LENGTH = 4000;
const ENTRY_VALUE_LENGTH = 300;

const CURRENT: readonly NodeStanding[] = ['stuck', 'undoing', 'running', 'waiting'];

export interface Shown {
  summary: RunSummary;
  state: RunState;
  facts: readonly Fact[];
  progressOf: (step: StepState) => unknown;
}

/** Only what is drawn is decoded, so a run of 100,000 items gives as small an answer as any. */
export function outlineOf({ summary, state: run, facts, progressOf }: Shown, windows: Windows | undefined): Outline {
  const factsByNode = groupByNode(facts);
  const describe = (node: NodeState): Partial<Sketch> => {
    const attempts = attemptsByNode(factsByNode.get(node.id) ?? []).get(node.id) ?? [];
    const { output, progress, ...view } = nodeViewOf(run, node, attempts.slice(-MOST_ATTEMPTS), progressOf);
    const waitsFor = node.isStep && view.reason !== undefined ? node.wait?.on?.run : undefined;
    return { ...view, ...withoutGaps({ waitsFor, output: glimpse(output), progress: glimpse(progress) }) };
  };
  const sketcher = new Sketcher(run.layout, windows, { run, describe, passedAt: stepOfNoReturn(run, facts) });
  const plan = sketcher.draw();

  const byState = new Map<NodeStanding, NodeState[]>();
  for (const node of run.nodes) if (node.isStep || node.stuck !== undefined) addTo(byState, stateOf(node), node);
  const current = CURRENT.flatMap((state) => byState.get(state) ?? []);
  const { input, parent, deadline } = run.started;
  const committed = summary.status === 'committed';
  const output = committed ? unpack(shortened(outputOf(run.root))) : undefined;
  return withoutGaps({
    ...summary,
    input: excerptOf(unpack(input)),
    output: output === undefined ? undefined : excerptOf(output),
    error: run.error,
    deadline: deadline === undefined || run.commitDecision !== 'open' ? undefined : new Date(deadline),
    parent: parent && { id: parent.id, step: parent.step },
    plan,
    current: firstFew(run.ended ? [] : current, MOST_STEPS, (node) => sketcher.alone(node)),
    standing: firstFew(standingSteps(run), MOST_STEPS, nameOf),
    undone: firstFew(byState.get('undone') ?? [], MOST_STEPS, nameOf),
    history: latestEntries(run, facts, factsByNode),
    offers: offersOf(run),
    final: committed && !parent ? whyNoUndo(run) : undefined,
  });
}

/** The effects that are in the world now: those that are kept, and those whose undo is still to come. */
function standingSteps(run: RunState): NodeState[] {
  const owed = run.nodes.filter(
    (node) => node.isStep && isDropped(node) && mayStand(node) && node.effect === 'happened',
  );
  return [...keptSteps(run), ...owed].sort((a, b) => a.id - b.id);
}

function latestEntries(run: RunState, facts: readonly Fact[], byNode: Map<number, Fact[]>): Outline['history'] {
  const latest = facts.slice(-MOST_ENTRIES);
  const historian = new Historian();
  // An answer is told with its attempt, whose dispatch may lie further back.
  const nodes = new Set(latest.flatMap((fact) => ('node' in fact ? fact.node : [])));
  const told = new Set(latest);
  const earlier = [...nodes].flatMap((node) => byNode.get(node) ?? []).filter((fact) => !told.has(fact));
  historian.tell(
    run,
    earlier.filter(({ type }) => type === 'dispatched'),
  );
  const items = historian.tell(run, latest).map(({ output, error, ...entry }) =>
    withoutGaps({
      ...entry,
      output: glimpse(output, ENTRY_VALUE_LENGTH),
      error: error && { name: error.name, message: error.message.slice(0, ENTRY_VALUE_LENGTH) },
    }),
  );
  return { items, total: items.length + facts.length - latest.length };
}

function glimpse(value: unknown, length = STEP_VALUE_LENGTH): string | undefined {
  return value === undefined ? undefined : excerptOf(value, length);
}

/** An excerpt shows the first hundred of a list and counts the rest, so the rest need not be decoded. */
function shortened(packed: Packed): Packed {
  return Array.isArray(packed) ? packed.map((item, place) => (place < 100 ? shortened(item) : null)) : packed;
}

function groupByNode(facts: readonly Fact[]): Map<number, Fact[]> {
  const groups = new Map<number, Fact[]>();
  for (const fact of facts) if ('node' in fact) addTo(groups, fact.node, fact);
  return groups;
}

function addTo<Key, Item>(groups: Map<Key, Item[]>, key: Key, item: Item): void {
  const group = groups.get(key);
  if (group) group.push(item);
  else groups.set(key, [item]);
}
