/** One run waits for another, both by number. */
export interface WaitEdge {
  readonly from: number;
  readonly to: number;
  readonly site: string | undefined;
}

export interface Deadlock {
  readonly victim: number;
  /** It starts at the victim. */
  readonly cycle: readonly WaitEdge[];
}

export interface WaitGraph {
  edgesFrom(run: number): Iterable<WaitEdge>;
  /** `maybe`: it has a pivot in flight, which may have taken effect. */
  canAbort(run: number): 'yes' | 'maybe' | 'no';
}

/** Picks a victim for each cycle that these runs lead to: the youngest on it that can still abort. */
export function findDeadlocks(starts: Iterable<number>, graph: WaitGraph): Deadlock[] {
  const found: Deadlock[] = [];
  // Victims, and runs that lead to no cycle.
  const clear = new Set<number>();
  for (const start of starts) {
    for (let cycle; (cycle = findCycle(start, graph, clear));) {
      const runs = cycle.map(({ from }) => from).sort((a, b) => b - a);
      const victim =
        runs.find((run) => graph.canAbort(run) === 'yes') ?? runs.find((run) => graph.canAbort(run) === 'maybe');
      clear.add(victim ?? runs[0] ?? start);
      const index = cycle.findIndex(({ from }) => from === victim);
      if (victim !== undefined) found.push({ victim, cycle: [...cycle.slice(index), ...cycle.slice(0, index)] });
    }
  }
  return found;
}

/** Depth first, in a loop, since a chain of waiting runs can be longer than the stack. */
function findCycle(start: number, graph: WaitGraph, clear: Set<number>): WaitEdge[] | undefined {
  if (clear.has(start)) return undefined;
  const frameOf = (run: number) => ({ run, edges: graph.edgesFrom(run)[Symbol.iterator]() });
  const frames = [frameOf(start)];
  const depths = new Map([[start, 0]]);
  const path: WaitEdge[] = [];
  for (let frame; (frame = frames.at(-1));) {
    const next = frame.edges.next();
    if (next.done) {
      clear.add(frame.run);
      frames.pop();
      path.pop();
      continue;
    }
    const edge = next.value;
    if (edge.to === edge.from || clear.has(edge.to)) continue;
    const depth = depths.get(edge.to);
    if (depth !== undefined) return [...path.slice(depth), edge];
    depths.set(edge.to, frames.length);
    frames.push(frameOf(edge.to));
    path.push(edge);
  }
  return undefined;
}

const MAX_EDGES_NAMED = 10;

export function describeCycle(cycle: readonly WaitEdge[], idOf: (run: number) => string): string {
  const told = cycle
    .slice(0, MAX_EDGES_NAMED)
    .map(({ from, to, site }) => `"${idOf(from)}" waits for "${idOf(to)}"${site === undefined ? '' : ` at "${site}"`}`);
  return told.join(', ') + (cycle.length > MAX_EDGES_NAMED ? `, and so on through ${cycle.length} runs` : '');
}
