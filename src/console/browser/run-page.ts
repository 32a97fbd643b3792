import { actionButtons } from './actions.js';
import { get } from './api.js';
import { h, type Child } from './dom.js';
import { between, listOf, plainReason, relativeTime } from './format.js';
import { Graph } from './graph.js';
import { historyList } from './history.js';
import { inspector } from './inspector.js';
import { nodesIn } from './kinds.js';
import { badge, markOf, toneOf } from './marks.js';
import { workflowAddress, type Page, type Screen } from './page.js';
import { card, codeBlock, errorBox, facts, runLink } from './parts.js';
import { timeline } from './timeline.js';
import type { RunDetail, DiagramNode } from './wire.js';

export function runPage(screen: Screen, id: string): Page {
  const graph = new Graph(screen);
  let run: RunDetail;
  return {
    title: id,
    section: 'runs',
    run: id,
    async load() {
      run = await get<RunDetail>('ui/run', { run: id, windows: graph.windows });
    },
    render() {
      const node = focusOf(run, graph.selected);
      const ownActions = run.offers.filter((available) => 'step' in available && available.step === node?.name);
      return [
        heading(run),
        h(
          'section.standing',
          { 'data-tone': toneOf(run.status), 'aria-label': 'How the run stands' },
          markOf(run.status),
          h('div', {}, story(run)),
          actionButtons(screen, run, foremostActions(run), true),
        ),
        h(
          'div.columns',
          {},
          card('Plan', graph.draw(run.plan, node)),
          h('div.stack', {}, inspector(node, graph, actionButtons(screen, run, ownActions, false))),
        ),
        h(
          'div.values',
          {},
          card('Input', codeBlock(run.input)),
          run.output && card('Output', codeBlock(run.output)),
          run.error && run.error.step !== node?.name && card('Why it stopped', errorBox(run.error)),
        ),
        card('Attempts', timeline(run, graph)),
        card('History, newest first', historyList(run.history)),
      ];
    },
  };
}

/** The node that was chosen, or else the one that explains the run best. */
function focusOf({ plan, current, error }: RunDetail, selected: string | undefined): DiagramNode | undefined {
  const nodes = [...nodesIn(plan), ...current.items];
  return (
    nodes.find(({ id }) => id === selected) ??
    current.items[0] ??
    nodes.find(({ name }) => name !== undefined && name === error?.step) ??
    nodes.findLast(({ attempts }) => attempts.length > 0)
  );
}

/** One of each action. Those for other steps are offered with their details. */
function foremostActions({ offers }: RunDetail): RunDetail['offers'] {
  return offers.filter((available, index) => offers.findIndex(({ action }) => action === available.action) === index);
}

function heading({ id, status, workflow, version, startedAt, endedAt, deadline, parent }: RunDetail): HTMLElement {
  return h(
    'div.run-heading',
    {},
    h('h1', {}, h('span.id', {}, id), badge(status)),
    facts({
      Workflow: h('a', { href: workflowAddress(workflow, version) }, `${workflow} v${version}`),
      Started: relativeTime(startedAt),
      Took: endedAt && between(startedAt, endedAt),
      Deadline: deadline && relativeTime(deadline),
      'Child of': parent && runLink(parent.id),
    }),
  );
}

function story(run: RunDetail): Child {
  const { sentence, lastError } = run.reason ? plainReason(run.reason) : sentenceOf(run);
  const { standing, undone, final, current, forgotEffects } = run;
  const inEffect = [standing.total > 0 && listOf(standing, 6), forgotEffects && 'the effects of forgotten rounds'];
  const awaited = [...new Set(current.items.flatMap(({ waitsFor, child }) => waitsFor ?? child ?? []))];
  return [
    h('p.sentence', { 'aria-live': 'polite' }, sentence),
    lastError && h('p.last-error', {}, lastError),
    facts({
      'Waits for': awaited.length > 0 && awaited.map((other) => [runLink(other), ' ']),
      'In effect': inEffect.filter(Boolean).join(', and ') || 'nothing',
      Undone: undone.total > 0 && listOf(undone, 6),
    }),
    final && h('p.muted', {}, `It ${final}`),
  ];
}

/** For a run that waits for nothing. */
function sentenceOf({ status, error, current, plan }: RunDetail): { sentence: string; lastError?: string } {
  const lastError = error && `${error.name}: ${error.message}`;
  if (status === 'committed') return { sentence: 'The run committed.' };
  if (status === 'undone') return { sentence: 'The run committed, and was then undone.' };
  if (status === 'aborted') {
    const cause = error?.step === undefined ? '' : ` because "${error.step}" failed`;
    const hasNotices = nodesIn(plan).some(({ kind, attempts }) => kind === 'notify' && attempts.length > 0);
    return {
      sentence: `The run aborted${cause}, and all that it did is undone${hasNotices ? ', but for its notices' : ''}.`,
      lastError,
    };
  }
  const atWork = current.items.filter(({ attempts }) => attempts.length > 0 && !attempts.at(-1)?.outcome);
  const names = listOf({ items: atWork.map(({ name = '' }) => `"${name}"`), total: atWork.length }, 3);
  if (names === '') return { sentence: 'The run is between steps.', lastError };
  return {
    sentence: `The run waits for ${status === 'compensating' ? 'the undo of ' : ''}${names} to finish.`,
    lastError,
  };
}
