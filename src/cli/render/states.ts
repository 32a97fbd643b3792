import type { RunStatus } from '../../core/status.js';
import type { NodeView } from '../../rpc/node-view.js';
import type { Colour, Paint } from './paint.js';

export type State = NodeView['state'] | RunStatus;

/** A state is always also given in words, so nothing rests on its mark or its colour. */
const looks: Record<State, { mark: string; colour: Colour }> = {
  pending: { mark: '·', colour: 'dim' },
  unused: { mark: '·', colour: 'dim' },
  waiting: { mark: '…', colour: 'yellow' },
  running: { mark: '▸', colour: 'cyan' },
  awaiting: { mark: '…', colour: 'yellow' },
  held: { mark: '◆', colour: 'cyan' },
  succeeded: { mark: '✓', colour: 'green' },
  committed: { mark: '✓', colour: 'green' },
  failed: { mark: '✗', colour: 'red' },
  aborted: { mark: '✗', colour: 'red' },
  undoing: { mark: '↺', colour: 'yellow' },
  compensating: { mark: '↺', colour: 'yellow' },
  undone: { mark: '↺', colour: 'yellow' },
  stuck: { mark: '!', colour: 'red' },
};

export function markOf(state: State, paint: Paint): string {
  return paint(looks[state].colour, looks[state].mark);
}

export function paintState(state: State, paint: Paint, text: string = state): string {
  return paint(looks[state].colour, text);
}
