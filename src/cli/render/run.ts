import type { RunDescription, RunResult, RunSummary } from '../../api/types.js';
import type { AttemptView, NodeView } from '../../rpc/node-view.js';
import type { RunView } from '../../rpc/service.js';
import { formatDuration } from '../../time/duration.js';
import { errorLines } from './error.js';
import { formatInstant } from './instant.js';
import { preview } from './json.js';
import type { Paint } from './paint.js';
import { nodeTitle } from './plan.js';
import { printable } from '../../values/printable.js';
import { markOf, paintState } from './states.js';
import { drawTree, type Tree } from './tree.js';

const MAX_VALUE_CHARS = 500;
const MAX_STEP_VALUE_CHARS = 80;
const MAX_ITEMS_SHOWN = 20;
const MAX_ROUNDS_SHOWN = 5;

/** The run in full: what it is, how it stands, and its plan with every attempt. */
export function renderRun(run: RunView, now: Date, paint: Paint): string[] {
  return [
    headline(run, now, paint),
    ...field('started', [formatInstant(run.startedAt)], paint),
    ...field('input', [preview(run.input, MAX_VALUE_CHARS)], paint),
    ...(run.parent ? field('parent', [printable(`${run.parent.id}, as its step ${run.parent.step}`)], paint) : []),
    ...standing(run, paint),
    '',
    ...drawTree(branch(run.plan, run, now, paint)),
  ];
}

/** How the run ended, or why it has not. */
export function renderOutcome(run: RunView, now: Date, paint: Paint): string[] {
  return [headline(run, now, paint), ...standing(run, paint)];
}

/** A line for each step, however many there are, so that it can be searched. */
export function renderDescription(run: RunDescription, paint: Paint): string[] {
  const { id, workflow, version, status, reason, input, steps } = run;
  const lines = Object.entries(steps).map(([name, { state, token, output }]) =>
    [
      `${markOf(state, paint)} ${printable(name)}`,
      paintState(state, paint),
      ...(token === undefined ? [] : [`token ${printable(token)}`]),
      ...(output === undefined ? [] : [paint('dim', `output ${preview(output, MAX_STEP_VALUE_CHARS)}`)]),
    ].join('  '),
  );
  return [
    `Run ${paint('bold', printable(id))} of ${printable(workflow)} v${version}: ${paintState(status, paint)}`,
    ...field('input', [preview(input, MAX_VALUE_CHARS)], paint),
    ...(reason === undefined ? [] : field('why', [printable(reason)], paint)),
    '',
    ...lines,
  ];
}

function headline({ id, workflow, version, status, startedAt, endedAt }: RunSummary, now: Date, paint: Paint): string {
  const timing = endedAt ? ` in ${between(startedAt, endedAt)}` : `, started ${between(startedAt, now)} ago`;
  return `Run ${paint('bold', printable(id))} of ${printable(workflow)} v${version}: ${paintState(status, paint)}${timing}`;
}

function standing({ reason, result }: RunView, paint: Paint): string[] {
  return [...(reason === undefined ? [] : field('why', [printable(reason)], paint)), ...ending(result, paint)];
}

function ending(result: RunResult | undefined, paint: Paint): string[] {
  switch (result?.status) {
    case 'committed':
      return [
        ...field('kept', [printable(firstFew(Object.keys(result.kept)))], paint),
        ...(result.output === undefined ? [] : field('output', [preview(result.output, MAX_VALUE_CHARS)], paint)),
        ...(result.value === 1 ? [] : field('value', [String(result.value)], paint)),
      ];
    case 'aborted':
      return [
        ...(result.error.step === undefined ? [] : field('step', [printable(result.error.step)], paint)),
        ...field('error', errorLines(result.error), paint),
      ];
    case 'undone':
    case undefined:
      return [];
  }
}

function field(name: string, lines: string[], paint: Paint): string[] {
  return lines.map((line, position) => `  ${paint('dim', (position === 0 ? name : '').padEnd(8))} ${line}`);
}

function firstFew(names: string[]): string {
  const shown = 20;
  return (
    (names.slice(0, shown).join(', ') || 'nothing') + (names.length > shown ? ` and ${names.length - shown} more` : '')
  );
}

function branch(node: NodeView, run: RunView, now: Date, paint: Paint): Tree {
  const isStep = node.name !== undefined;
  const isLoop = node.kind === 'loop';
  const shown = isLoop
    ? roundsWorthShowing(node.members)
    : node.kind === 'each'
      ? itemsWorthShowing(node.members)
      : node.members;
  const hidden = node.members.length - shown.length;
  const round = node.round === undefined ? '' : `round ${node.round}: `;
  const kind = isStep ? ` ${paint('dim', `(${node.kind})`)}` : '';
  return {
    label: `${markOf(node.state, paint)} ${round}${nodeTitle(node)}${kind}  ${paintState(node.state, paint)}`,
    notes: [
      ...(node.child === undefined ? [] : [`child run ${printable(node.child)}`]),
      ...node.attempts.flatMap((attempt) => attemptLines(attempt, run, now, paint)),
      ...(node.token === undefined ? [] : [`token ${printable(node.token)}`]),
      ...(node.error && !isToldBelow(node) ? errorLines(node.error) : []),
      ...(node.reason === undefined ? [] : [printable(node.reason)]),
      ...(node.progress === undefined ? [] : [`progress ${preview(node.progress, MAX_STEP_VALUE_CHARS)}`]),
      ...(isStep && node.output !== undefined
        ? [paint('dim', `${isLoop ? 'state' : 'output'} ${preview(node.output, MAX_STEP_VALUE_CHARS)}`)]
        : []),
      ...(node.rounds === undefined ? [] : [paint('dim', roundsLine(node.rounds, node.members.length, hidden))]),
      ...(hidden > 0 && !isLoop ? [paint('dim', `${hidden} more items are in --json`)] : []),
    ],
    children: shown.map((member) => branch(member, run, now, paint)),
  };
}

/** An `each` may have 100,000 items. Those in trouble come before the first few others. */
function itemsWorthShowing(items: NodeView[]): NodeView[] {
  const inTrouble = (node: NodeView): boolean =>
    ['stuck', 'failed'].includes(node.state) || node.members.some(inTrouble);
  const chosen = new Set([...items.filter(inTrouble), ...items.slice(0, MAX_ITEMS_SHOWN)].slice(0, MAX_ITEMS_SHOWN));
  return items.filter((item) => chosen.has(item));
}

/** The latest few, and before them any that a person must see to. A failure that the loop went on from is not one. */
function roundsWorthShowing(rounds: NodeView[]): NodeView[] {
  const isStuck = (node: NodeView): boolean => node.state === 'stuck' || node.members.some(isStuck);
  const chosen = new Set([
    ...rounds.filter(isStuck).slice(0, MAX_ITEMS_SHOWN),
    ...rounds.filter(({ state }) => state === 'undoing').slice(-1),
    ...rounds.slice(-MAX_ROUNDS_SHOWN),
  ]);
  return rounds.filter((round) => chosen.has(round));
}

function roundsLine(rounds: number, remembered: number, hidden: number): string {
  return [
    `${rounds} round${rounds === 1 ? '' : 's'}`,
    ...(rounds > remembered ? [`${rounds - remembered} forgotten`] : []),
    ...(hidden > 0 ? [`${hidden} more in --json`] : []),
  ].join(', ');
}

/** An error travels up from an attempt through the nodes around it. It is shown once, where it began. */
function isToldBelow({ error, attempts, members }: NodeView): boolean {
  return [...attempts, ...members].some((below) => below.error?.message === error?.message);
}

function attemptLines(attempt: AttemptView, run: RunView, now: Date, paint: Paint): string[] {
  const { handler, startedAt, endedAt, outcome, error } = attempt;
  const ending = outcome
    ? `${outcome === 'pending' ? 'returned pending()' : outcome} in ${between(startedAt, endedAt ?? now)}`
    : `no answer for ${between(startedAt, now)}`;
  return [
    `${handler} #${attempt.attempt} ${paint('dim', `at +${between(run.startedAt, startedAt)}`)}: ${ending}`,
    ...(error ? errorLines(error).map((line) => `  ${paint('red', line)}`) : []),
  ];
}

/** Two machines' clocks may disagree, and a negative span would only confuse. */
function between(from: Date, to: Date): string {
  return formatDuration(Math.max(0, to.getTime() - from.getTime()));
}
