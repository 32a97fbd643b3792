import type { Fact } from '../../core/facts.js';
import { keptSteps, outputOf } from '../../core/outputs.js';
import { whyNoUndo } from '../../core/repair.js';
import { isDropped, mayStand, nameOf, type NodeState, type RunState } from '../../core/state.js';
import type { NodeViewState, RunDetail, DiagramNode, Windows } from '../../rpc/queries.js';
import { unpack, type Packed } from '../../values/encoding.js';
import { withoutGaps } from '../../values/without-gaps.js';
import { HistoryBuilder } from '../history.js';
import type { LoadedRun } from '../load-run.js';
import { attemptsByNode, nodeViewOf, stateOf } from '../view.js';
import { availableActions } from './available-actions.js';
import { Diagram } from './diagram.js';
import { excerptOf, firstFew } from './excerpt.js';
import { stepOfNoReturn } from './no-return.js';

const MAX_STEPS = 12;
const MAX_ATTEMPTS = 20;
const MAX_ENTRIES = 200;
const STEP_VALUE_CHARS = 4000;
const ENTRY_VALUE_CHARS = 300;

const CURRENT: readonly NodeViewState[] = ['stuck', 'undoing', 'running', 'awaiting', 'waiting'];

/** Only what is drawn is decoded, so a run of 100,000 items gives as small an answer as any. */
export function runDetailOf(
  { summary, state: run, facts, progressOf }: LoadedRun,
  windows: Windows | undefined,
): RunDetail {
  const factsByNode = groupByNode(facts);
  const describe = (node: NodeState): Partial<DiagramNode> => {
    const attempts = attemptsByNode(factsByNode.get(node.id) ?? []).get(node.id) ?? [];
    const { output, progress, ...view } = nodeViewOf(run, node, attempts.slice(-MAX_ATTEMPTS), progressOf);
    const waitsFor = node.isStep && view.reason !== undefined ? node.wait?.on?.run : undefined;
    return {
      ...view,
      ...withoutGaps({
        waitsFor,
        output: glimpse(unpack((output as Packed | undefined) ?? null)),
        progress: glimpse(progress),
      }),
    };
  };
  const diagram = new Diagram(run.layout, windows, { run, describe, passedAt: stepOfNoReturn(run, facts) });
  const plan = diagram.draw();

  const byState = new Map<NodeViewState, NodeState[]>();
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
    current: firstFew(run.ended ? [] : current, MAX_STEPS, (node) => diagram.alone(node)),
    standing: firstFew(standingSteps(run), MAX_STEPS, nameOf),
    undone: firstFew(byState.get('undone') ?? [], MAX_STEPS, nameOf),
    forgotEffects: run.forgotEffects || undefined,
    history: latestEntries(run, facts, factsByNode),
    offers: availableActions(run),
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

function latestEntries(run: RunState, facts: readonly Fact[], byNode: Map<number, Fact[]>): RunDetail['history'] {
  const latest = facts.slice(-MAX_ENTRIES);
  const builder = new HistoryBuilder();
  // An answer is told with its attempt, whose dispatch may lie further back.
  const nodes = new Set(latest.flatMap((fact) => ('node' in fact ? fact.node : [])));
  const told = new Set(latest);
  const earlier = [...nodes].flatMap((node) => byNode.get(node) ?? []).filter((fact) => !told.has(fact));
  builder.tell(
    run,
    earlier.filter(({ type }) => type === 'dispatched'),
  );
  const items = builder.tell(run, latest).map(({ output, error, ...entry }) =>
    withoutGaps({
      ...entry,
      output: glimpse(output, ENTRY_VALUE_CHARS),
      error: error && { name: error.name, message: error.message.slice(0, ENTRY_VALUE_CHARS) },
    }),
  );
  return { items, total: items.length + facts.length - latest.length };
}

function glimpse(value: unknown, length = STEP_VALUE_CHARS): string | undefined {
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
