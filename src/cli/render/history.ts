import type { HistoryEntry } from '../../api/types.js';
import { describeBlocker } from '../../core/status.js';
import { errorLine } from './error.js';
import { formatInstant } from './instant.js';
import type { Paint } from './paint.js';
import { printable } from '../../values/printable.js';
import { markOf, type State } from './states.js';

type Handler = NonNullable<HistoryEntry['handler']>;

/** What a step is doing while each handler executes, and what it is once the handler has succeeded. */
const handlers: Record<Handler, { doing: string; done: State }> = {
  run: { doing: 'running', done: 'succeeded' },
  prepare: { doing: 'preparing', done: 'held' },
  resolve: { doing: 'resolving', done: 'succeeded' },
  commit: { doing: 'committing', done: 'committed' },
  compensate: { doing: 'undoing', done: 'undone' },
  abort: { doing: 'undoing', done: 'undone' },
};

const waits: Record<NonNullable<HistoryEntry['for']>, string> = {
  run: 'waits for another run',
  window: 'waits for its window',
  retry: 'waits to retry',
  sleep: 'sleeps',
  signal: 'waits for its signal',
};

/** The name of these entries' errors would only say the same again. */
const namedByType: readonly HistoryEntry['type'][] = ['refused', 'deferred', 'stuck', 'warning'];

/** One entry of a run's history as one line. The run's start and end are left to the caller, who knows more. */
export function historyLine(entry: HistoryEntry, paint: Paint): string | undefined {
  const told = tell(entry);
  if (!told) return undefined;
  const [state, words] = told;
  const subject = entry.step === undefined ? 'the run' : paint('bold', printable(entry.step));
  const error = entry.error ? `: ${errorLine(entry.error, { named: !namedByType.includes(entry.type) })}` : '';
  return `${markOf(state, paint)} ${subject} ${words}${entry.late ? ' (a late answer)' : ''}${error}`;
}

/** What the step is busy with after this entry, if anything. */
export function activityAfter(entry: HistoryEntry): string | undefined {
  const [, words, lasts] = tell(entry) ?? [];
  return lasts ? words : undefined;
}

function tell({
  type,
  step,
  handler = 'run',
  attempt = 1,
  until,
  output,
  for: awaited = 'retry',
  on,
  requires,
  token = '',
  round = 0,
  error,
}: HistoryEntry): [state: State, words: string, lasts?: 'lasts'] | undefined {
  const { doing, done } = handlers[handler];
  const again = attempt > 1 ? ` (attempt ${attempt})` : '';
  const during = handler === 'run' ? again : ` while ${doing}${again}`;
  switch (type) {
    case 'started':
    case 'committed':
    case 'aborted':
    case 'undone':
      return undefined;
    case 'began':
      return ['running', 'begins'];
    case 'round':
      return ['running', `begins round ${round}`];
    case 'waived':
      return ['failed', 'is given up, and the run goes on'];
    case 'pending':
      return ['awaiting', `awaits the outcome of ${printable(token)}${during}`, 'lasts'];
    case 'completed':
      return [
        error ? 'failed' : 'succeeded',
        `is told that ${printable(token)} ${error?.name === 'Refusal' ? 'was refused' : 'succeeded'}`,
      ];
    case 'undoing':
      return ['undoing', 'is asked to be undone'];
    case 'warning':
      return ['waiting', 'has a warning'];
    case 'retried':
      return ['running', 'is asked to retry'];
    case 'resolved':
      return ['succeeded', 'is resolved by an operator'];
    case 'signalled':
      return ['succeeded', 'is signalled'];
    case 'decided':
      return [
        'running',
        typeof output === 'string'
          ? `picked ${printable(output)}`
          : `has ${String(output)} item${output === 1 ? '' : 's'}`,
      ];
    case 'stopping':
      return ['waiting', 'is asked to stop'];
    case 'committing':
      return ['held', 'will commit'];
    case 'aborting':
      return ['undoing', 'is aborting'];
    case 'checked':
      return requires ? ['running', 'has what it requires'] : ['failed', 'lacks what it requires'];
    case 'waiting':
      if (on) return ['waiting', `waits for ${printable(describeBlocker(on))}`, 'lasts'];
      return ['waiting', `${waits[awaited]}${until ? `, until ${formatInstant(until)}` : ''}`, 'lasts'];
    case 'failed':
      // A combinator has no name to give, and its failure need not be the run's.
      return step === undefined ? undefined : ['failed', 'failed'];
    case 'stuck':
      return ['stuck', 'is stuck'];
    case 'dispatched':
    case 'claimed':
      return ['running', doing + again, 'lasts'];
    case 'queued':
      return ['waiting', 'waits for a worker', 'lasts'];
    case 'succeeded':
      return [done, done + again];
    case 'refused':
      return ['failed', `refused${during}`];
    case 'deferred':
      return ['waiting', `asked to be retried later${during}`];
    case 'unknown':
      return ['stuck', `has an unknown outcome${during}`];
    case 'invalid':
      return ['failed', `returned a bad output${during}`];
    case 'skipped':
      return ['unused', `was not called${during}`];
  }
}
