import { h, type Child } from './dom.js';
import { clockTime, count, instant } from './format.js';
import { runLink } from './parts.js';
import type { Entry, RunDetail } from './wire.js';

const WORDS: Partial<Record<Entry['type'], string>> = {
  began: 'begins',
  waived: 'is given up, and the run goes on',
  stopping: 'is asked to stop',
  committing: 'will commit',
  aborting: 'is aborting',
  undoing: 'is asked to be undone',
  retried: 'is asked to retry',
  warning: 'has a warning',
  stuck: 'is stuck',
  resolved: 'is resolved by an operator',
  signalled: 'is signalled',
  queued: 'waits for a worker',
  deferred: 'asked to be tried later',
  unknown: 'has an unknown outcome',
  invalid: 'returned a bad output',
  skipped: 'was not called',
};

const WAITS: Record<NonNullable<Entry['for']>, string> = {
  window: 'waits for its window',
  retry: 'waits to be tried again',
  sleep: 'sleeps',
  signal: 'waits for its signal',
  run: 'waits for another run',
};

export function historyList({ items, total }: RunDetail['history']): Child {
  return [
    total > items.length &&
      h('p.muted', {}, `These are the latest ${count(items.length)} entries. The HTTP API has more.`),
    h('ol.history', { tabindex: 0 }, items.toReversed().map(line)),
  ];
}

function line(entry: Entry): HTMLElement {
  const { at, step, handler, attempt, output, error, late } = entry;
  const other = entry.child ?? entry.parent ?? entry.on?.run;
  return h(
    'li',
    {},
    clockTime(at),
    h(
      'span',
      {},
      step === undefined ? 'The run' : h('strong', {}, step),
      ` ${wordsOf(entry)}${late ? ', late' : ''} `,
      handler && h('span.muted', {}, `${handler} #${attempt ?? 1} `),
      other && runLink(other),
      (error ?? output) && h('code', {}, error ? `${error.name}: ${error.message}` : output),
    ),
  );
}

function wordsOf({
  type,
  for: awaited = 'retry',
  until,
  on,
  requires,
  token = '',
  round = 0,
  id,
  error,
}: Entry): string {
  const by = until ? `, until ${instant(until)}` : '';
  if (type === 'started' && until) return `is stored, to begin at ${instant(until)}`;
  if (type === 'round') return `begins round ${count(round)}`;
  if (type === 'pending') return `awaits the outcome of ${token}${by}`;
  if (type === 'completed') return `is told that ${token} ${error?.name === 'Refusal' ? 'was refused' : 'succeeded'}`;
  if (type === 'signalled' && id !== undefined) return `is signalled, with the id ${id}`;
  if (type === 'checked') return requires ? 'has what it requires' : 'lacks what it requires';
  if (type !== 'waiting') return WORDS[type] ?? type;
  const where = on && ` at ${on.site ?? on.domain}${on.key === undefined ? '' : `, key ${on.key}`}:`;
  return `${WAITS[awaited]}${where ?? ''}${by}`;
}
