import { get, messageOf, Refused, session } from './api.js';
import { h, patch, type Child } from './dom.js';
import { follow, Throttle } from './live.js';
import { currentAddress, type Page, type Screen } from './page.js';
import { emptyState } from './parts.js';
import { runPage } from './run-page.js';
import { runsPage } from './runs-page.js';
import { signInForm } from './sign-in.js';
import { topBar, type Liveness } from './top-bar.js';
import { workflowsPage } from './workflows-page.js';

const RETRY_DELAY_MS = 2000;
const REDRAW_MS = 5000;

/** One visit to one page. */
interface Visit {
  key: string;
  page: Page;
  loader: Throttle;
  loaded: boolean;
  trouble?: unknown;
}

const [top, main] = ['top', 'page'].map((id) => document.getElementById(id)) as [HTMLElement, HTMLElement];

let visit: Visit | undefined;
let access: 'read' | 'write' | undefined;
let liveness: Liveness = 'live';
let following: AbortController | undefined;

const screen: Screen = { redraw, reload: () => visit?.loader.now(), canWrite: () => access === 'write' };

function pageAt([section, name, version]: string[]): Page {
  if (section === 'workflows') return workflowsPage(screen, name, Number(version));
  return section === 'runs' && name ? runPage(screen, name) : runsPage(screen);
}

function navigate(): void {
  const { path } = currentAddress();
  const key = JSON.stringify(path[0] === '' ? ['runs'] : path);
  scrollTo(0, 0);
  if (visit?.key === key) return screen.reload();
  const isFirst = !visit;
  const fresh: Visit = { key, page: pageAt(path), loaded: false, loader: new Throttle(() => load(fresh)) };
  visit = fresh;
  document.title = `${fresh.page.title} · amends`;
  document.querySelector('dialog')?.close();
  main.replaceChildren();
  if (!isFirst) main.focus({ preventScroll: true });
  redraw();
  screen.reload();
  watch();
}

async function load(loading: Visit): Promise<void> {
  if (loading !== visit) return;
  try {
    access ??= (await get<{ access: typeof access }>('ui/access')).access;
    await loading.page.load();
    Object.assign(loading, { loaded: true, trouble: undefined });
  } catch (error) {
    loading.trouble = error;
    if (statusOf(error) === 401) access = undefined;
    // Nothing may change to prompt another try.
    else if (![400, 403, 404].includes(statusOf(error))) setTimeout(() => loading.loader.soon(), RETRY_DELAY_MS);
  }
  redraw();
}

/** A hidden tab lets go, so that it costs the coordinator nothing and leaves the browser its few connections. */
function watch(): void {
  following?.abort();
  if (liveness === 'paused' || document.hidden) return;
  following = new AbortController();
  const onConnection = (connected: boolean) => {
    liveness = connected ? 'live' : 'offline';
    redraw();
  };
  const onChange = (isReset: boolean) => {
    if (isReset || visit?.page.section === 'runs') visit?.loader.soon();
  };
  void follow(visit?.page.run, { onChange, onConnection }, following.signal);
}

function useToken(token: string | undefined): void {
  session.token = token;
  access = visit = undefined;
  navigate();
}

function togglePause(): void {
  liveness = liveness === 'paused' ? 'live' : 'paused';
  watch();
  redraw();
}

function redraw(): void {
  if (!visit) return;
  const isLocked = statusOf(visit.trouble) === 401;
  const signOut = session.token !== undefined && (() => useToken(undefined));
  patch(top, topBar(!isLocked && { section: visit.page.section, liveness, togglePause, access, signOut }));
  // The form is left alone once it is there, since it holds what has been typed.
  if (!isLocked) patch(main, contentOf(visit));
  else if (!main.querySelector('.sign-in')) main.replaceChildren(signInForm(session.token !== undefined, useToken));
}

function contentOf({ page, loaded, trouble }: Visit): Child {
  const why = trouble !== undefined && messageOf(trouble);
  if (statusOf(trouble) === 404) {
    return emptyState('Not found', h('p', {}, why), h('a', { href: `#/${page.section}` }, `See all ${page.section}`));
  }
  if (loaded) return [why && h('p.notice', { role: 'alert' }, `${why} This page may be out of date.`), page.render()];
  if (!why) return h('p.loading', {}, 'Loading…');
  return emptyState('Nothing to show yet', h('p', { role: 'alert' }, why));
}

function statusOf(error: unknown): number {
  return error instanceof Refused ? error.status : 0;
}

addEventListener('hashchange', navigate);
document.addEventListener('visibilitychange', watch);
addEventListener('keydown', (event) => {
  const isTyping = event.target instanceof Element && event.target.matches('input, textarea, select, dialog *');
  if (event.key !== '/' || isTyping) return;
  event.preventDefault();
  main.querySelector<HTMLElement>('[type=search]')?.focus();
});
// Times are told from now.
setInterval(() => document.hidden || redraw(), REDRAW_MS);
navigate();
