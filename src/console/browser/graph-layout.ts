import { isKept, isReached, LOOKS } from './kinds.js';
import type { DiagramNode } from './wire.js';

// Lays a plan out from top to bottom. Each block is entered at the middle of its top, and left at that of its bottom.

export interface Point {
  x: number;
  y: number;
}

export interface Box extends Point {
  width: number;
  height: number;
}

export type Piece = Box &
  (
    | { type: 'step' | 'frame' | 'group' | 'no-return'; node: DiagramNode }
    | { type: 'caption'; node: DiagramNode; group: DiagramNode }
    /** The members of `node` from `from` on that are not drawn. */
    | { type: 'gap'; node: DiagramNode; from: number; size: number }
  );

export interface Edge {
  from: Point;
  to: Point;
  /** `undo` is the way back. */
  way: 'open' | 'taken' | 'undo';
  arrow: boolean;
}

export interface Drawing {
  width: number;
  height: number;
  pieces: Piece[];
  edges: Edge[];
}

interface Block extends Drawing {
  /** Absent for a gap. */
  node?: DiagramNode;
}

const STEP = { width: 152, height: 66 };
const GAP = { width: 96, height: 30 };
const HEAD_PX = 26;
const CAPTION_PX = 20;
const NO_RETURN_PX = 36;
const LINK_PX = 30;
const SPACE_PX = 16;

export function layOut(node: DiagramNode): Block {
  const { layout } = LOOKS[node.kind];
  if (layout === 'step') return step(node);
  const members = withGaps(node);
  if (layout === 'column' && members.length > 0)
    return {
      ...layered(
        members.map((each) => [each]),
        chain(members),
      ),
      node,
    };
  return framed(node, members);
}

function step(node: DiagramNode): Block {
  const { noReturn } = node;
  const y = noReturn?.at === 'start' ? NO_RETURN_PX : 0;
  const block: Block = { ...STEP, node, pieces: [{ type: 'step', node, x: 0, y, ...STEP }], edges: [] };
  if (!noReturn) return block;
  const [top, x] = [y > 0 ? 0 : STEP.height, STEP.width / 2];
  block.height += NO_RETURN_PX;
  block.pieces.push({
    type: 'no-return',
    node,
    x: -SPACE_PX,
    y: top,
    width: STEP.width + 2 * SPACE_PX,
    height: NO_RETURN_PX,
  });
  const way = noReturn.passed ? 'taken' : 'open';
  block.edges.push({ from: { x, y: top }, to: { x, y: top + NO_RETURN_PX }, way, arrow: false });
  return block;
}

function withGaps(node: DiagramNode): Block[] {
  const blocks: Block[] = [];
  let next = 0;
  const skipTo = (place: number) => {
    const gap: Piece = { type: 'gap', node, from: next, size: place - next, x: 0, y: 0, ...GAP };
    if (place > next) blocks.push({ ...GAP, pieces: [gap], edges: [] });
    next = place + 1;
  };
  for (const member of node.members) {
    skipTo(member.place);
    blocks.push(hasCaption(node, member) ? captioned(layOut(member), member, node) : layOut(member));
  }
  skipTo(node.size);
  return blocks;
}

function hasCaption({ kind }: DiagramNode, member: DiagramNode): boolean {
  const { caption } = LOOKS[kind];
  return caption !== undefined && (caption.isShown?.(member) ?? true);
}

function captioned(inner: Block, node: DiagramNode, group: DiagramNode): Block {
  const block: Block = { width: inner.width, height: inner.height + CAPTION_PX, node, pieces: [], edges: [] };
  block.pieces.push({ type: 'caption', node, group, x: 0, y: 0, width: inner.width, height: CAPTION_PX });
  put(block, inner, { x: 0, y: CAPTION_PX });
  return block;
}

/** Members side by side, or for a graph in the layers of its order, under the group's name. */
function framed(node: DiagramNode, members: Block[]): Block {
  const byPlace = new Map(members.map((member) => [member.node?.place, member]));
  const links = (node.order ?? []).flatMap(([a, b]): [Block, Block][] => {
    const [from, to] = [byPlace.get(a), byPlace.get(b)];
    return from && to ? [[from, to]] : [];
  });
  const depths = new Map(members.map((member) => [member, 0]));
  for (let moved = links.length > 0; moved;) {
    moved = false;
    for (const [from, to] of links) {
      const least = (depths.get(from) ?? 0) + 1;
      if (least <= (depths.get(to) ?? 0)) continue;
      depths.set(to, least);
      moved = true;
    }
  }
  const layers: Block[][] = [];
  for (const [member, depth] of depths) (layers[depth] ??= []).push(member);
  const inner = layered(layers, links);

  const width = Math.max(inner.width, STEP.width) + 2 * SPACE_PX;
  const origin = { x: (width - inner.width) / 2, y: HEAD_PX + LINK_PX };
  const height = origin.y + inner.height + LINK_PX;
  const block: Block = { width, height, node, pieces: [], edges: [] };
  block.pieces.push(
    { type: 'frame', node, x: 0, y: HEAD_PX / 2, width, height: height - HEAD_PX / 2 },
    { type: 'group', node, x: 0, y: 0, width, height: HEAD_PX },
  );
  put(block, inner, origin);
  const bottom = origin.y + inner.height;
  for (const [member, at] of inner.positions) {
    const [x, y] = [origin.x + at.x + member.width / 2, origin.y + at.y];
    const like = member.node ?? (LOOKS[node.kind].runsAll ? node : undefined);
    if (!links.some(([, to]) => to === member)) {
      const way = isUndone(like) ? 'undo' : isReached(like) ? 'taken' : 'open';
      block.edges.push({ from: { x: width / 2, y: HEAD_PX }, to: { x, y }, way, arrow: true });
    }
    if (!links.some(([from]) => from === member)) {
      const way = isKept(like) ? 'taken' : 'open';
      block.edges.push(
        { from: { x, y: y + member.height }, to: { x, y: bottom }, way, arrow: false },
        { from: { x, y: bottom }, to: { x: width / 2, y: height }, way, arrow: false },
      );
    }
  }
  return block;
}

function layered(layers: Block[][], links: [Block, Block][]): Drawing & { positions: Map<Block, Point> } {
  const widthOf = (layer: Block[]) => layer.reduce((sum, { width }) => sum + width + SPACE_PX, -SPACE_PX);
  const width = Math.max(0, ...layers.map(widthOf));
  const drawing = { width, height: 0, pieces: [], edges: [] as Edge[], positions: new Map<Block, Point>() };
  let y = 0;
  for (const layer of layers) {
    let x = (width - widthOf(layer)) / 2;
    for (const block of layer) {
      drawing.positions.set(block, { x, y });
      put(drawing, block, { x, y });
      x += block.width + SPACE_PX;
    }
    drawing.height = y + Math.max(...layer.map(({ height }) => height));
    y = drawing.height + LINK_PX + (layers.some(({ length }) => length > 1) ? SPACE_PX : 0);
  }
  const middle = (block: Block, down: number): Point => {
    const at = drawing.positions.get(block) ?? { x: 0, y: 0 };
    return { x: at.x + block.width / 2, y: at.y + down };
  };
  for (const [from, to] of links) {
    drawing.edges.push({
      from: middle(from, from.height),
      to: middle(to, 0),
      way: wayOf(from.node, to.node),
      arrow: true,
    });
  }
  return drawing;
}

function chain(blocks: Block[]): [Block, Block][] {
  return blocks.slice(1).map((block, place) => [blocks[place] ?? block, block]);
}

function put(outer: Drawing, inner: Drawing, by: Point): void {
  const moved = <Thing extends Point>(thing: Thing): Thing => ({ ...thing, x: thing.x + by.x, y: thing.y + by.y });
  outer.pieces.push(...inner.pieces.map(moved));
  outer.edges.push(...inner.edges.map((edge) => ({ ...edge, from: moved(edge.from), to: moved(edge.to) })));
}

function wayOf(from: DiagramNode | undefined, to: DiagramNode | undefined): Edge['way'] {
  if (!isReached(to ?? from) || (to && from && !isReached(from))) return 'open';
  if (isUndone(from)) return 'undo';
  return !from || isKept(from) ? 'taken' : 'open';
}

/** A step that is stuck on its undo is on the way back too. */
function isUndone(node?: DiagramNode): boolean {
  const handler = node?.attempts.at(-1)?.handler;
  return node?.state === 'undone' || node?.state === 'undoing' || handler === 'compensate' || handler === 'abort';
}
