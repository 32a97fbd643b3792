import type { Ending } from '../../checker/endings.js';
import type { GraphFindings } from '../../checker/graphs.js';
import type { Shape } from '../../plan/shape.js';
import type { Paint } from './paint.js';
import { printable } from '../../values/printable.js';

const MAX_NAMES_SHOWN = 12;

const sections = [
  { status: 'committed', verb: 'commit', colour: 'green' },
  { status: 'aborted', verb: 'abort', colour: 'red' },
  { status: 'stuck', verb: 'get stuck', colour: 'yellow' },
] as const;

const assumptions = [
  { kind: 'each', text: 'An each is taken to have two items, [0] and [1].' },
  { kind: 'loop', text: 'A loop is taken to have two rounds, [0] and [1].' },
] as const;

/** What the names in a plan's endings stand for. */
export function renderAssumptions(shape: Shape, paint: Paint): string[] {
  return assumptions
    .filter(({ kind }) => shape.some((node) => node.kind === kind))
    .map(({ text }) => paint('dim', text));
}

export function renderEndings({ endings, complete }: { endings: Ending[]; complete: boolean }, paint: Paint): string[] {
  const lines = sections.flatMap(({ status, verb, colour }) => {
    const ways = endings.filter((ending) => ending.status === status);
    if (ways.length === 0) return complete && status === 'committed' ? [paint('yellow', 'No way to commit.')] : [];
    const heading = `${complete ? '' : 'At least '}${ways.length} ${ways.length === 1 ? 'way' : 'ways'} to ${verb}:`;
    return [paint(colour, heading), ...ways.map((way) => `  ${printable(`${causeOf(way)}: ${effectsOf(way)}`)}`)];
  });
  const stopped = 'The search stopped at its limit, so this list is not complete. The plan is safe all the same.';
  return complete ? lines : [...lines, paint('yellow', stopped)];
}

export function renderGraphFindings(graphs: GraphFindings[], paint: Paint): string[] {
  return graphs.flatMap(({ members, complete, neverStart, neverReached, neverSucceeds }) => {
    const findings = [
      ...(complete ? [] : ['it has too many states to tell whether every member can start and be accepted']),
      ...neverStart.map((member) => `"${member}" can never start`),
      ...neverReached.map((state) => `the acceptable state ${state} can never be reached`),
      ...(neverSucceeds ? ['it can never succeed'] : []),
    ];
    if (findings.length === 0) return [];
    const heading = printable(`In the graph of ${listed(members)}:`);
    return [paint('yellow', heading), ...findings.map((finding) => `  ${printable(finding)}`)];
  });
}

function causeOf({ failed, timedOut = [], chosen = [], cancelled, reason, inDoubt = [] }: Ending): string {
  if (cancelled) return 'cancelled, or past a deadline';
  const refused = failed.filter((step) => !timedOut.includes(step));
  const causes = [
    ...(refused.length === 0 ? [] : [`${listed(refused)} ${refused.length === 1 ? 'fails' : 'fail'}`]),
    ...(timedOut.length === 0 ? [] : [`${listed(timedOut)} ${timedOut.length === 1 ? 'times' : 'time'} out`]),
    ...inDoubt.map(({ step, resolve }) =>
      resolve ? `${step} is in doubt until its resolve answers` : `${step} is in doubt, and has no resolve`,
    ),
    ...(reason === undefined ? [] : [`a graph fails (${reason})`]),
  ];
  const picks = chosen.map(({ step, option }) => `${step} picks ${option}`);
  return [...(picks.length === 0 ? [] : [listed(picks)]), causes.join('; ') || 'nothing fails'].join('; ');
}

function effectsOf({ status, kept, undone, cancelled }: Ending): string {
  const keeps = `${status === 'stuck' ? 'holds' : 'keeps'} ${listed(kept)}`;
  const undoes = `undoes ${cancelled && undone.length > 1 ? 'what has run of ' : ''}${listed(undone)}`;
  if (status === 'aborted') return undoes;
  return undone.length === 0 ? keeps : `${keeps}; ${undoes}`;
}

/** `--json` has every name. */
function listed(names: readonly string[]): string {
  const more = names.length - MAX_NAMES_SHOWN;
  return more > 1 ? `${names.slice(0, MAX_NAMES_SHOWN).join(', ')} and ${more} more` : names.join(', ') || 'nothing';
}
