import { h, valueOf, type Child } from './dom.js';
import { between, count, plainReason, plural } from './format.js';
import type { Graph } from './graph.js';
import { forgottenBy, MEANINGS, titleOf } from './kinds.js';
import { badge } from './marks.js';
import { workflowAddress } from './page.js';
import { codeBlock, errorBox, facts, runLink } from './parts.js';
import { isAwaited, outcomeOf } from './timeline.js';
import type { Attempt, NodeViewState, DiagramNode } from './wire.js';

/** All that is known of one node. */
export function inspector(node: DiagramNode | undefined, graph: Graph, actions?: Child): HTMLElement {
  const attributes = { 'data-key': 'inspector', 'aria-label': 'Details' };
  if (!node) return h('section.inspector.card', attributes, h('p.muted', {}, 'Choose a step to see its details.'));
  const { state, kind, reason, child, runs, needs, output, token, progress, attempts, tally } = node;
  const forgotten = forgottenBy(node);
  const error = node.error ?? attempts.findLast((attempt) => attempt.error)?.error;
  return h(
    'section.inspector.card',
    attributes,
    h('h2', {}, h('span.id', {}, titleOf(node)), state && badge(state)),
    h('p.muted', {}, h('strong', {}, kind), ` · ${MEANINGS[kind]}`),
    facts({
      Now: reason && plainReason(reason).sentence,
      'Waits for': node.waitsFor && runLink(node.waitsFor),
      Token: token && h('span.id', {}, token),
      Progress: progress && codeBlock(progress),
      'Child run': child && runLink(child),
      Runs: runs && h('a', { href: workflowAddress(runs.workflow, runs.version) }, `${runs.workflow} v${runs.version}`),
      Needs: needs?.join(', '),
      Forgotten: forgotten > 0 && `${plural(forgotten, 'earlier round')}, which nothing can change any more`,
      Members: tally && tallyOf(tally),
      'Show from': node.members.length < node.size && jumpField(node, graph),
      [kind === 'loop' ? 'State' : 'Output']: output && codeBlock(output),
      [node.error ? 'Error' : 'Last error']: error && errorBox(error),
      Attempts:
        attempts.length > 0 &&
        h(
          'ol.attempts',
          {},
          attempts.map((attempt) => attemptLine(attempt, node)),
        ),
    }),
    actions,
  );
}

function tallyOf(tally: NonNullable<DiagramNode['tally']>): HTMLElement {
  const entries = Object.entries(tally) as [NodeViewState, number][];
  return h(
    'ul.attempts',
    {},
    entries.map(([state, members]) => h('li', {}, badge(state), count(members))),
  );
}

function jumpField(group: DiagramNode, graph: Graph): HTMLElement {
  const last = forgottenBy(group) + group.size - 1;
  const change = (event: Event) => {
    const place = Math.min(Math.abs(Math.trunc(Number(valueOf(event)))), last);
    graph.showFrom(group, valueOf(event) === '' ? undefined : place);
  };
  const range = { min: 0, max: last, placeholder: `${count(forgottenBy(group))} to ${count(last)}` };
  return h('input', { type: 'number', 'aria-label': 'Show members from', ...range, change });
}

function attemptLine(attempt: Attempt, node: DiagramNode): HTMLElement {
  return h(
    'li',
    { title: attempt.error?.message },
    h('span', {}, `${attempt.handler} #${attempt.attempt}`),
    outcomeOf(attempt, node),
    h('span.muted', {}, between(attempt.startedAt, isAwaited(attempt, node) ? undefined : attempt.endedAt)),
  );
}
