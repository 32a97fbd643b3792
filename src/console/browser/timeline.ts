import { h, type Child } from './dom.js';
import { between, count, duration } from './format.js';
import type { Graph } from './graph.js';
import { nodesIn } from './kinds.js';
import { markOf, toneOf, type State } from './marks.js';
import type { Attempt, DiagramNode, RunDetail } from './wire.js';

const MAX_ROWS = 60;

const OUTCOMES: Record<NonNullable<Attempt['outcome']>, State> = {
  succeeded: 'succeeded',
  refused: 'failed',
  invalid: 'failed',
  unknown: 'stuck',
  deferred: 'waiting',
  pending: 'awaiting',
  skipped: 'unused',
};

function stateOf({ outcome, handler }: Attempt): State {
  const isUndo = handler === 'compensate' || handler === 'abort';
  if (outcome === undefined) return isUndo ? 'undoing' : 'running';
  return outcome === 'succeeded' && isUndo ? 'undone' : OUTCOMES[outcome];
}

/** Its handler has returned, and the step still waits for the outcome. */
export function isAwaited(attempt: Attempt, { attempts, state }: DiagramNode): boolean {
  return attempt.outcome === 'pending' && attempt === attempts.at(-1) && (state === 'awaiting' || state === 'undoing');
}

export function outcomeOf(attempt: Attempt, node: DiagramNode): HTMLElement {
  const state = stateOf(attempt);
  // On this page, "pending" is said of a step that has not begun.
  const pending = isAwaited(attempt, node) ? 'awaiting' : 'no outcome';
  const word = state === 'undone' ? state : state === 'awaiting' ? pending : (attempt.outcome ?? 'no answer');
  return h('span.outcome', { 'data-tone': toneOf(state) }, markOf(state), word);
}

/** The attempts of the steps that are drawn, in the order in which they began. */
export function timeline(run: RunDetail, graph: Graph): Child {
  const all = nodesIn(run.plan)
    .flatMap((node) => node.attempts.map((attempt) => ({ node, attempt, from: Date.parse(attempt.startedAt) })))
    .sort((a, b) => a.from - b.from);
  const rows = all.slice(-MAX_ROWS);
  if (rows.length === 0) return h('p.muted', {}, 'No handler has been called yet.');

  // The scale ends with the last attempt, so that hours of being stuck do not squeeze them all into a corner.
  const now = run.endedAt ? Date.parse(run.endedAt) : Date.now();
  const endOf = (attempt: Attempt, node: DiagramNode) =>
    attempt.endedAt && !isAwaited(attempt, node) ? Date.parse(attempt.endedAt) : now;
  // Nor must the months before a loop's latest rounds, or the wait for a run to begin.
  const start = rows[0]?.from ?? 0;
  const span = Math.max(1, ...rows.map(({ attempt, node }) => endOf(attempt, node) - start));
  const share = (time: number) => `${(100 * Math.max(0, time)) / span}%`;
  const isPartial = nodesIn(run.plan).some(({ members, size }) => members.length < size);
  return [
    h(
      'ol.timeline',
      {},
      rows.map(({ node, attempt, from }) =>
        h(
          'li',
          {},
          h(
            'button.name',
            { click: () => graph.select(node) },
            h('strong', {}, node.name),
            h('span.muted', {}, ` ${attempt.handler} #${attempt.attempt}`),
          ),
          h(
            'span.track',
            { 'data-tone': toneOf(stateOf(attempt)) },
            h('span', { style: `left: ${share(from - start)}; width: ${share(endOf(attempt, node) - from)}` }),
          ),
          outcomeOf(attempt, node),
          h('span.took', {}, between(attempt.startedAt, new Date(endOf(attempt, node)).toISOString())),
        ),
      ),
      h(
        'li.scale',
        { 'aria-hidden': 'true' },
        h('span', {}, h('span', {}, 'first attempt'), h('span', {}, `+${duration(span)}`)),
      ),
    ),
    (isPartial || rows.length < all.length) &&
      h('p.muted', {}, `These are the latest ${count(rows.length)} attempts of the steps that are drawn above.`),
  ];
}
