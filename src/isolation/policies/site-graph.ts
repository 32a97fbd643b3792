import { EntryGate } from '../entry-gate.js';
import { isOpen, showsOutcome, sitesWhere, stands, waitFor } from '../participant.js';
import { checkNoOptions, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  type PolicyEvent,
  type Participant,
  type Request,
  type Scheduler,
  type Verdict,
  type Access,
  type Wait,
} from '../port.js';
import { UnionFind } from '../union-find.js';

/**
 * Runs are serializable with respect to compensation, with no keys needed: a run sees all of another's steps or none,
 * and all of its compensations or none. A run, and later its undo, waits until it can close no cycle through the sites.
 */
export function siteGraph(): Policy;
export function siteGraph(options?: unknown): Policy {
  checkNoOptions(options, 'siteGraph()');
  return policyOf({ name: 'siteGraph()', followsSteps: true, family: 'siteGraph', open: () => new SiteGraph() });
}

/** `cleared` counts as aborted, but its step may have stood for a while, so it links like `compensated`. */
type Edge = 'open' | 'committed' | 'aborted' | 'compensated' | 'cleared';

/** A run's steps, or all its compensations. */
interface Node {
  readonly participant: Participant;
  readonly edges: Map<string, Edge>;
}

class SiteGraph implements Scheduler {
  readonly #gate = new EntryGate();
  /** Only those with several sites: a node with one edge is on no cycle. */
  readonly #steps = new Map<Participant, Node>();
  readonly #undos = new Map<Participant, Node>();
  /** Participants whose undo waits, with its sites. They go before any new run. */
  readonly #waitingUndos = new Map<Participant, string[]>();
  #ended: Participant[] = [];

  ask(participant: Participant, { undo }: Request): Verdict {
    const gate = this.#gate;
    if (!gate.has(participant)) {
      const sites = sitesWhere(participant, isOpen);
      if (sites.length === 0) return ADMIT;
      return gate.ask(participant, () => this.#waitingUndoAt(sites) ?? this.#obstacle(sites)) ?? ADMIT;
    }
    if (!undo || gate.isExclusive(participant) || !this.#steps.has(participant) || this.#undos.has(participant))
      return ADMIT;
    const sites = sitesWhere(participant, stands);
    const wait = participant.accesses.some(({ inFlight }) => inFlight > 0)
      ? waitFor(participant)
      : this.#obstacle(sites);
    if (wait) this.#waitingUndos.set(participant, sites);
    return wait ?? ADMIT;
  }

  tell(participant: Participant, event: PolicyEvent): void {
    const gate = this.#gate;
    const exclusive = gate.isExclusive(participant);
    if (event.type === 'sent' && !gate.has(participant)) {
      const sites = sitesWhere(participant, isOpen);
      if (sites.length === 0) return;
      if (sites.length > 1) this.#steps.set(participant, openNode(participant, sites));
    } else if (
      event.type === 'sent' &&
      event.undo &&
      !exclusive &&
      this.#steps.has(participant) &&
      !this.#undos.has(participant)
    ) {
      this.#waitingUndos.delete(participant);
      this.#undos.set(participant, openNode(participant, sitesWhere(participant, stands)));
    }
    gate.tell(participant, event);

    const edges = this.#steps.get(participant)?.edges;
    if (event.type === 'ended') {
      this.#ended.push(participant);
      // Its steps link every site that its compensations did.
      this.#undos.delete(participant);
      if (exclusive) for (const site of edges?.keys() ?? []) edges?.set(site, 'committed');
    } else if (edges && !exclusive) {
      if (event.type === 'cleared') edges.set(event.access.site, 'cleared');
      if (event.type === 'undone') this.#undos.get(participant)?.edges.set(event.access.site, 'committed');
      for (const access of participant.accesses)
        if (edges.get(access.site) !== 'cleared') edges.set(access.site, edgeOf(participant, access));
    }
  }

  withdraw(participant: Participant): void {
    this.#gate.withdraw(participant);
    this.#waitingUndos.delete(participant);
  }

  /**
   * An ended run matters only as a link between its sites, while some unfinished run is linked to them too. One link
   * is as good as many, so the graph stays small under a load that never lets a group drain.
   */
  forget(): Participant[] {
    const groups = groupsOf(this.#steps.values(), []);
    const live = new Set(
      [...this.#steps.values()].flatMap((node) => (node.participant.ended ? [] : groups.find(node))),
    );
    const links = new Set<string>();
    const kept = new Set<Participant>();
    for (const participant of this.#ended.toReversed()) {
      const node = this.#steps.get(participant);
      const sites = node && live.has(groups.find(node)) ? liveSitesOf(node).sort() : [];
      const link = JSON.stringify(sites);
      if (sites.length > 1 && !links.has(link)) kept.add(participant);
      else this.#steps.delete(participant);
      links.add(link);
    }
    const forgotten = this.#ended.filter((participant) => !kept.has(participant));
    this.#ended = this.#ended.filter((participant) => kept.has(participant));
    return forgotten;
  }

  #waitingUndoAt(sites: readonly string[]): Wait | undefined {
    for (const [participant, wanted] of this.#waitingUndos) {
      const site = wanted.find((one) => sites.includes(one));
      if (site !== undefined) return waitFor(participant, site);
    }
    return undefined;
  }

  /** What keeps a node with these sites from being inserted. */
  #obstacle(sites: readonly string[]): Wait | undefined {
    if (sites.length < 2) return undefined;
    const nodes = [...this.#steps.values(), ...this.#undos.values()];
    return halfUndone(nodes, sites) ?? openCycle(nodes, sites);
  }
}

/** The augmented rule: the newcomer must find a run that it meets twice either standing at both sites, or at neither. */
function halfUndone(nodes: readonly Node[], sites: readonly string[]): Wait | undefined {
  for (const { participant, edges } of nodes) {
    const shared = sites.filter((site) => edges.has(site));
    if (participant.ended || shared.length < 2) continue;
    const where = (...states: Edge[]) => shared.find((site) => states.some((state) => edges.get(site) === state));
    const site = where('open') ?? (where('aborted', 'cleared') && where('committed'));
    if (site !== undefined) return waitFor(participant, site);
  }
  return undefined;
}

/** The basic rule: a cycle that the newcomer would close must leave both of its sites by edges that have settled. */
function openCycle(nodes: readonly Node[], sites: readonly string[]): Wait | undefined {
  const groups = groupsOf(nodes, sites);
  const reached = new Map<Node | string, { sites: Set<string>; wait?: Wait }>();
  for (const node of nodes) {
    const group = groups.find(node);
    const reach = reached.get(group) ?? { sites: new Set() };
    reached.set(group, reach);
    for (const site of liveSitesOf(node).filter((one) => sites.includes(one))) {
      reach.sites.add(site);
      if (node.edges.get(site) === 'open') reach.wait = waitFor(node.participant, site);
    }
    if (reach.wait && reach.sites.size > 1) return reach.wait;
  }
  return undefined;
}

/** Joins nodes to the sites of their live edges, leaving some sites out. */
function groupsOf(nodes: Iterable<Node>, leftOut: readonly string[]): UnionFind<Node | string> {
  const groups = new UnionFind<Node | string>();
  for (const node of nodes) for (const site of liveSitesOf(node)) if (!leftOut.includes(site)) groups.merge(node, site);
  return groups;
}

function liveSitesOf({ edges }: Node): string[] {
  return [...edges].flatMap(([site, edge]) => (edge === 'aborted' ? [] : site));
}

function openNode(participant: Participant, sites: readonly string[]): Node {
  return { participant, edges: new Map(sites.map((site) => [site, 'open'])) };
}

function edgeOf(participant: Participant, access: Access): Edge {
  if (isOpen(access)) return 'open';
  if (access.done === 0) return 'aborted';
  return access.undone > 0 || (!showsOutcome(access) && participant.commitDecision === 'abort')
    ? 'compensated'
    : 'committed';
}
