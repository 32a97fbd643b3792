import { h, svg, type Child } from './dom.js';
import { count } from './format.js';
import { layOut, type Box, type Edge, type Piece } from './graph-layout.js';
import { forgottenBy, LOOKS, titleOf } from './kinds.js';
import { icon, markOf, toneOf } from './marks.js';
import type { Screen } from './page.js';
import type { DiagramNode } from './wire.js';

const MARGIN_PX = 12;
const ARROW_PX = 6;

/** A plan as a graph, with what the reader has chosen to look at in it. */
export class Graph {
  selected: string | undefined;
  readonly #windows = new Map<string, number>();
  #isPlaced = false;

  constructor(private readonly screen: Screen) {}

  /** For the server: the groups whose members are to be drawn from some other place. */
  get windows(): string {
    return Array.from(this.#windows, ([id, from]) => `${id}:${from}`).join(',');
  }

  select(node: DiagramNode): void {
    this.selected = node.id;
    this.screen.redraw();
    // On a narrow screen the details are below the graph.
    if (matchMedia('(max-width: 56rem)').matches)
      document.querySelector('.inspector')?.scrollIntoView({ block: 'nearest' });
  }

  /** Without a place, the server goes back to choosing. */
  showFrom(group: DiagramNode, place: number | undefined): void {
    this.#windows.delete(group.id);
    if (place !== undefined) this.#windows.set(group.id, place);
    const [oldest] = this.#windows.keys();
    if (oldest !== undefined && this.#windows.size > 20) this.#windows.delete(oldest);
    this.screen.reload();
  }

  draw(plan: DiagramNode, current: DiagramNode | undefined): Child {
    const { width, height, pieces, edges } = layOut(plan);
    const order = ['open', 'taken', 'undo'];
    const lines = edges.toSorted((a, b) => order.indexOf(a.way) - order.indexOf(b.way)).map(line);
    const frames = pieces.filter(({ type }) => type === 'frame');
    if (!this.#isPlaced) queueMicrotask(bringIntoView);
    this.#isPlaced = true;
    return [
      h(
        'div.graph',
        { 'data-bare': plan.state === undefined },
        h(
          'div.canvas',
          { style: `width: ${width}px; height: ${height}px; margin-inline: ${MARGIN_PX}px` },
          frames.map((piece) => this.#piece(piece, current)),
          svg('svg', { width, height, 'aria-hidden': 'true' }, lines),
          pieces.filter(({ type }) => type !== 'frame').map((piece) => this.#piece(piece, current)),
        ),
      ),
      plan.state !== undefined && legend(),
    ];
  }

  #piece(piece: Piece, current: DiagramNode | undefined): HTMLElement {
    const { node } = piece;
    const placed = { style: styleOf(piece), 'data-key': `${piece.type} ${node.id}`, 'data-state': node.state };
    const choice = {
      'data-tone': toneOf(node.state),
      'aria-pressed': String(node.id === current?.id),
      click: () => this.select(node),
    };
    const { state, kind } = node;
    switch (piece.type) {
      case 'frame':
        return h('div.frame', placed);
      case 'step':
        return h(
          'button.step',
          { ...placed, ...choice, title: titleOf(node) },
          state && markOf(state),
          h('strong', {}, titleOf(node)),
          h('span', {}, kind),
          state && h('span', {}, h('b', {}, state), node.progress && ` ${node.progress}`),
        );
      case 'group':
        return h(
          'div.centred',
          placed,
          h('button.group', choice, state && markOf(state), h('span', {}, titleOf(node))),
        );
      case 'caption':
        return h('div.caption', placed, h('span', {}, captionOf(node, piece.group)));
      case 'no-return':
        return h(
          'div.no-return',
          { ...placed, 'data-passed': node.noReturn?.passed },
          h('span', {}, icon('flag'), node.noReturn?.passed ? 'past the point of no return' : 'point of no return'),
        );
      case 'gap': {
        // A gap before the drawn members is opened from its end, so that the reader can page back.
        const from = piece.from === 0 ? Math.max(0, piece.size - node.members.length) : piece.from;
        const attributes = {
          ...placed,
          'data-key': `gap ${node.id} ${piece.from}`,
          click: () => this.showFrom(node, forgottenBy(node) + from),
        };
        return h('button.gap', attributes, `${count(piece.size)} more`);
      }
    }
  }
}

function captionOf(member: DiagramNode, { kind }: DiagramNode): Child {
  const { caption } = LOOKS[kind];
  return [caption?.text(member), caption?.isTaken?.(member) && [' · ', h('b', {}, 'taken')]];
}

function line({ from, to, way, arrow }: Edge): Child {
  const middle = (from.y + to.y) / 2;
  const curve = `M${from.x} ${from.y}C${from.x} ${middle} ${to.x} ${middle} ${to.x} ${to.y}`;
  // The way back points up.
  const [tip, back] = way === 'undo' ? [from, ARROW_PX] : [to, -ARROW_PX];
  return [
    svg('path', { d: curve, class: `edge ${way}` }),
    arrow && svg('path', { d: `M${tip.x} ${tip.y}l-4 ${back}h8z`, class: `arrow ${way}` }),
  ];
}

function legend(): HTMLElement {
  const sample = (way: Edge['way'], label: string) =>
    h(
      'span',
      {},
      svg('svg', { width: 22, height: 8, 'aria-hidden': 'true' }, svg('path', { d: 'M0 4h22', class: `edge ${way}` })),
      label,
    );
  return h('p.legend', {}, sample('taken', 'path taken'), sample('undo', 'undo path'), sample('open', 'not taken'));
}

function styleOf({ x, y, width, height }: Box): string {
  return `left: ${x}px; top: ${y}px; width: ${width}px; height: ${height}px`;
}

/** A graph that is larger than its card opens on the step that matters, or else on its middle. */
function bringIntoView(): void {
  const graph = document.querySelector('.graph');
  const step = graph?.querySelector<HTMLElement>('.step[aria-pressed=true]');
  if (!graph) return;
  const frame = graph.getBoundingClientRect();
  const box = step?.getBoundingClientRect();
  graph.scrollLeft = (box ? box.left - frame.left + box.width / 2 : graph.scrollWidth / 2) - frame.width / 2;
  if (box) graph.scrollTop = box.top - frame.top - frame.height / 2;
}
