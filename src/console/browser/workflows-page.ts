import { get, withQuery } from './api.js';
import { h, type Child } from './dom.js';
import { duration, plural, relativeTime } from './format.js';
import { Graph } from './graph.js';
import { inspector } from './inspector.js';
import { nodesIn } from './kinds.js';
import { icon } from './marks.js';
import { workflowAddress, type Page, type Screen } from './page.js';
import { button, card, codeBlock, emptyState, facts } from './parts.js';
import { openStartForm } from './start-form.js';
import type { DiagramNode, Workflow } from './wire.js';

/** All workflows, or with a name one version of one. */
export function workflowsPage(screen: Screen, name: string | undefined, version: number): Page {
  const graph = new Graph(screen);
  let workflows: Workflow[];
  let plan: DiagramNode | undefined;
  return {
    title: name ?? 'Workflows',
    section: 'workflows',
    async load() {
      ({ workflows } = await get<{ workflows: Workflow[] }>('api/workflows'));
      if (name) plan = await get<DiagramNode>('ui/plan', { workflow: name, version, windows: graph.windows });
    },
    render() {
      const versions = workflows.filter((each) => each.name === name);
      const chosen = versions.find((each) => each.version === version) ?? versions[0];
      if (!chosen || !plan) return overview(workflows);
      const node = nodesIn(plan).find(({ id }) => id === graph.selected);
      return [
        h(
          'div.heading',
          {},
          h(
            'div.run-heading',
            {},
            h('h1', {}, h('span.id', {}, chosen.name), versionLinks(versions, chosen)),
            summaryOf(chosen),
          ),
          screen.canWrite() && button([icon('plus'), 'Start a run'], () => openStartForm(workflows, chosen), 'primary'),
        ),
        h(
          'div.columns',
          {},
          card('Plan', graph.draw(plan, node)),
          h(
            'div.stack',
            {},
            inspector(node, graph),
            chosen.schedules.length > 0 && card('Schedules', chosen.schedules.map(schedule)),
            card('Input schema', codeBlock(JSON.stringify(chosen.input, undefined, 2))),
          ),
        ),
      ];
    },
  };
}

function overview(workflows: Workflow[]): Child {
  // The highest version of each comes first.
  const latest = workflows.filter(({ name }, index) => workflows[index - 1]?.name !== name);
  const entry = (workflow: Workflow) => {
    const versions = workflows.filter(({ name }) => name === workflow.name);
    return h(
      'section.card',
      {},
      h(
        'h2',
        {},
        h('a.id', { href: workflowAddress(workflow.name, workflow.version) }, workflow.name),
        versionLinks(versions),
      ),
      summaryOf(workflow),
      versions.flatMap(({ schedules }) => schedules).map(schedule),
    );
  };
  return [
    h('div.heading', {}, h('h1', {}, 'Workflows')),
    latest.length > 0
      ? h('div.workflows', {}, latest.map(entry))
      : h('div.card', {}, emptyState('No workflows', h('p', {}, 'This engine was opened with none.'))),
  ];
}

function versionLinks(versions: Workflow[], chosen?: Workflow): HTMLElement {
  const link = (each: Workflow) =>
    h(
      'a',
      { href: workflowAddress(each.name, each.version), 'aria-current': each === chosen && 'page' },
      `v${each.version}`,
    );
  return h('span.versions', {}, versions.map(link));
}

function summaryOf({ name, steps, deadline }: Workflow): HTMLElement {
  return facts({
    Plan: plural(steps, 'step'),
    Deadline: deadline === undefined ? 'none' : duration(deadline),
    See: h('a', { href: withQuery('#/runs', { workflow: name }) }, 'its runs'),
  });
}

function schedule({ name, cron, zone, overlap, missed, nextTick }: Workflow['schedules'][number]): HTMLElement {
  return h(
    'div.schedule',
    {},
    icon('clock'),
    h(
      'p',
      {},
      h('a', { href: withQuery('#/runs', { search: `${name}@` }) }, name),
      ' ',
      h('code', {}, cron),
      ` in ${zone}`,
    ),
    h(
      'p.muted',
      {},
      nextTick ? ['Next ', relativeTime(nextTick)] : 'No further tick',
      ` · overlap: ${overlap} · missed: ${missed}`,
    ),
  );
}
