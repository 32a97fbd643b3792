import { get, withQuery, type Query } from './api.js';
import { h, valueOf, type Child } from './dom.js';
import { count, instant, plural } from './format.js';
import { badge, icon, markOf, toneOf } from './marks.js';
import { currentAddress, type Page, type Screen } from './page.js';
import { button, codeBlock, emptyState, runLink } from './parts.js';
import { runTable } from './run-table.js';
import { openStartForm } from './start-form.js';
import type { Counts, RunsPage, Status, Workflow } from './wire.js';

const STATUSES: Status[] = ['stuck', 'running', 'waiting', 'compensating', 'committed', 'aborted', 'undone'];
const SPANS = { '': 'Any time', '1': 'Last hour', '24': 'Last 24 hours', '168': 'Last 7 days' };
const PAGE_RUNS = 50;
const MAX_STUCK_ON_TOP = 5;

interface Loaded {
  counts: Counts;
  workflows: Workflow[];
  page: RunsPage;
  stuck: RunsPage | undefined;
  /** The run whose id is exactly what was searched for, however old it is. */
  exact: { id: string; status: Status } | null;
}

function filters(): Partial<Record<'status' | 'workflow' | 'search' | 'hours' | 'cursor', string>> {
  return Object.fromEntries(currentAddress().query);
}

const addressWith = (changes: Query) => withQuery('#/runs', { ...filters(), cursor: undefined, ...changes });

export function runsPage(screen: Screen): Page {
  let loaded: Loaded;
  let workflows: Workflow[] | undefined;
  const filter = (name: string) => (event: Event) => {
    history.replaceState(null, '', addressWith({ [name]: valueOf(event) }));
    screen.reload();
  };
  const startButton = () =>
    screen.canWrite() &&
    loaded.workflows.length > 0 &&
    button([icon('plus'), 'Start a run'], () => openStartForm(loaded.workflows), 'primary');

  return {
    title: 'Runs',
    section: 'runs',
    async load() {
      const address = location.hash;
      const { status, workflow, hours, cursor } = filters();
      const search = filters().search?.trim();
      const since = Number(hours) > 0 ? new Date(Date.now() - Number(hours) * 3_600_000).toISOString() : undefined;
      const query = { workflow, search, since };
      workflows ??= (await get<{ workflows: Workflow[] }>('api/workflows')).workflows;
      const [counts, page, stuck, exact] = await Promise.all([
        get<Counts>('api/counts'),
        get<RunsPage>('api/runs', { ...query, status, cursor, limit: PAGE_RUNS }),
        (status ?? cursor)
          ? undefined
          : get<RunsPage>('api/runs', { ...query, status: 'stuck', limit: MAX_STUCK_ON_TOP }),
        search ? get<Loaded['exact']>('ui/find', { run: search }) : null,
      ]);
      loaded = { counts, workflows, page, stuck, exact };
      // A reader who has asked for older runs is taken on until there is one to show.
      if (cursor && page.next && page.runs.length === 0 && location.hash === address) {
        history.replaceState(null, '', addressWith({ cursor: page.next }));
        screen.reload();
      }
    },
    render: () => [
      h('div.heading', {}, h('h1', {}, 'Runs'), startButton()),
      tiles(loaded.counts),
      Object.values(loaded.counts).some(Boolean)
        ? [filterBar(loaded.workflows, filter), results(loaded)]
        : h('div.card', {}, welcome(loaded.workflows)),
    ],
  };
}

function tiles(counts: Counts): HTMLElement {
  const { status: chosen } = filters();
  const tile = (status: Status) =>
    h(
      'a.tile',
      {
        href: addressWith({ status: status === chosen ? undefined : status }),
        'data-tone': counts[status] > 0 ? toneOf(status) : 'idle',
        'aria-current': status === chosen && 'true',
      },
      h('span', {}, markOf(status), status),
      h('strong', {}, count(counts[status])),
    );
  return h('nav.tiles', { 'aria-label': 'Runs by status' }, STATUSES.map(tile));
}

function filterBar(workflows: Workflow[], filter: (name: string) => (event: Event) => void): HTMLElement {
  const given = filters();
  const select = (name: keyof typeof given, label: string, options: [string, string][]) =>
    h(
      'select',
      { 'aria-label': label, change: filter(name) },
      options.map(([value, text]) => h('option', { value, selected: value === (given[name] ?? '') }, text)),
    );
  const all = (label: string, values: string[]): [string, string][] => [
    ['', label],
    ...[...new Set(values)].map((value): [string, string] => [value, value]),
  ];
  const names = [...workflows.map(({ name }) => name), ...(given.workflow ? [given.workflow] : [])];
  const search = { type: 'search', placeholder: 'Search by id', 'aria-label': 'Search by id', maxlength: 200 };
  return h(
    'div.filters',
    { role: 'search' },
    h('div.search', {}, icon('search'), h('input', { ...search, value: given.search, input: filter('search') })),
    select('status', 'Status', all('Any status', STATUSES)),
    select('workflow', 'Workflow', all('Any workflow', names)),
    select(
      'hours',
      'Started',
      Object.entries(SPANS).sort(([a], [b]) => Number(a) - Number(b)),
    ),
  );
}

function results({ page, stuck, exact }: Loaded): Child {
  const { cursor, ...narrowing } = filters();
  const onTop = stuck?.runs ?? [];
  const rest = page.runs.filter(({ id }) => !onTop.some((run) => run.id === id));
  const shown = [...onTop, ...rest];
  const older =
    page.next &&
    h('a.button', { href: addressWith({ cursor: page.next }) }, page.searchedTo ? 'Search older runs' : 'Older');
  return [
    exact && !shown.some(({ id }) => id === exact.id)
      ? h('p.exact.card', {}, 'A run has exactly this id: ', runLink(exact.id), badge(exact.status))
      : undefined,
    onTop.length > 0 &&
      h(
        'section.card.flush',
        { 'data-key': 'stuck', 'data-tone': 'alarm', 'aria-label': 'Stuck runs' },
        h(
          'h2',
          {},
          icon('alert'),
          'Stuck, and waiting for you',
          stuck?.next ? h('a', { href: addressWith({ status: 'stuck' }) }, 'See all') : undefined,
        ),
        runTable(onTop),
      ),
    rest.length > 0 && h('section.card.flush', { 'data-key': 'runs', 'aria-label': 'Runs' }, runTable(rest)),
    shown.length === 0 &&
      h(
        'div.card',
        {},
        emptyState(
          page.next
            ? cursor
              ? 'Searching…'
              : 'No match among the latest runs'
            : cursor
              ? 'No older runs'
              : 'No run matches',
          Object.keys(narrowing).length > 0 && h('a', { href: '#/runs' }, 'Clear the filters'),
        ),
      ),
    h(
      'div.pager',
      {},
      h(
        'p.muted',
        {},
        page.searchedTo
          ? `Searched back to ${instant(page.searchedTo)}. Older runs have not been looked at.`
          : plural(shown.length, 'run') + (page.next || cursor ? ' on this page' : ''),
      ),
      cursor && h('a.button', { href: addressWith({}), 'data-key': 'newest' }, 'Newest'),
      older ?? undefined,
    ),
  ];
}

function welcome([workflow]: Workflow[]): HTMLElement {
  const body = JSON.stringify({ workflow: workflow?.name ?? 'order', input: {} });
  return emptyState(
    'No runs yet',
    h('p', {}, 'They appear here as they start. Start one with the form, from your code, or over HTTP:'),
    codeBlock(`curl ${new URL('api/runs', location.href).href} \\\n  --json '${body.replaceAll("'", '\\u0027')}'`),
    h('a', { href: '#/workflows' }, 'See the workflows that are loaded'),
  );
}
