import { h, svg } from './dom.js';
import type { NodeViewState, Status } from './wire.js';

const RING = 'M8 1.75a6.25 6.25 0 100 12.5 6.25 6.25 0 000-12.5z';

const ICONS = {
  check: `${RING}M5.3 8.2l1.9 1.9 3.5-4`,
  cross: `${RING}M5.8 5.8l4.4 4.4M10.2 5.8l-4.4 4.4`,
  alert: 'M8 2L1.5 13.5h13zM8 6.5v3M8 11.5v.01',
  play: `${RING}M6.7 5.6v4.8L10.5 8z`,
  clock: `${RING}M8 4.8V8l2.2 1.4`,
  back: 'M5.5 2.5L2.5 5.5l3 3M2.5 5.5H9.5a4 4 0 010 8H6',
  turning: 'M2.5 2.5v3.3h3.3M2.9 5.8a5.6 5.6 0 11-.4 3.2',
  lock: 'M3.5 7.5h9v6h-9zM5.5 7.5V5a2.5 2.5 0 015 0v2.5',
  ring: RING,
  dash: 'M4.5 8h7',
  flag: 'M3.5 14V2.5h9l-2 3 2 3h-9',
  plus: 'M8 3v10M3 8h10',
  search: 'M7 2.5a4.5 4.5 0 100 9 4.5 4.5 0 000-9zM10.5 10.5l3 3',
  theme: 'M13.5 9.6A5.8 5.8 0 016.4 2.5a5.8 5.8 0 107.1 7.1z',
  pause: 'M5.5 3.5v9M10.5 3.5v9',
  pulse: 'M1.5 8h3l2-5 3 10 2-5h3',
};

export type State = NodeViewState | Status;
export type Tone = 'good' | 'bad' | 'alarm' | 'busy' | 'undo' | 'wait' | 'idle';

/** A state always has its word and a shape, so nothing rests on its colour. */
const LOOKS: Record<State, [keyof typeof ICONS, Tone]> = {
  pending: ['ring', 'idle'],
  unused: ['dash', 'idle'],
  waiting: ['clock', 'wait'],
  running: ['play', 'busy'],
  awaiting: ['clock', 'wait'],
  held: ['lock', 'busy'],
  succeeded: ['check', 'good'],
  committed: ['check', 'good'],
  failed: ['cross', 'bad'],
  aborted: ['cross', 'bad'],
  undoing: ['turning', 'undo'],
  compensating: ['turning', 'undo'],
  undone: ['back', 'undo'],
  stuck: ['alert', 'alarm'],
};

export function icon(name: keyof typeof ICONS): SVGElement {
  return svg('svg', { class: 'icon', viewBox: '0 0 16 16', 'aria-hidden': 'true' }, svg('path', { d: ICONS[name] }));
}

export const toneOf = (state: State | undefined) => state && LOOKS[state][1];

export const markOf = (state: State) => icon(LOOKS[state][0]);

export function badge(state: State): HTMLElement {
  return h('span.badge', { 'data-tone': toneOf(state) }, markOf(state), state);
}
