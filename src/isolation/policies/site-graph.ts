import { Entrance } from '../entrance.js';
import { isOpen, sitesWhere, stands, waitFor } from '../party.js';
import { checkNoOptions, policyOf, type Policy } from '../policy.js';
import {
  ADMIT,
  type News,
  type Party,
  type Request,
  type Scheduler,
  type Verdict,
  type Visit,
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
  readonly party: Party;
  readonly edges: Map<string, Edge>;
}

class SiteGraph implements Scheduler {
  readonly #entrance = new Entrance();
  /** Only those with several sites: a node with one edge is on no cycle. */
  readonly #steps = new Map<Party, Node>();
  readonly #undos = new Map<Party, Node>();
  /** Parties whose undo waits, with its sites. They go before any new run. */
  readonly #waitingUndos = new Map<Party, string[]>();
  #ended: Party[] = [];

  ask(party: Party, { undo }: Request): Verdict {
    const entrance = this.#entrance;
    if (!entrance.has(party)) {
      const sites = sitesWhere(party, isOpen);
      if (sites.length === 0) return ADMIT;
      return entrance.ask(party, () => this.#waitingUndoAt(sites) ?? this.#obstacle(sites)) ?? ADMIT;
    }
    if (!undo || entrance.isExclusive(party) || !this.#steps.has(party) || this.#undos.has(party)) return ADMIT;
    const sites = sitesWhere(party, stands);
    const wait = party.visits.some(({ flying }) => flying > 0) ? waitFor(party) : this.#obstacle(sites);
    if (wait) this.#waitingUndos.set(party, sites);
    return wait ?? ADMIT;
  }

  tell(party: Party, news: News): void {
    const entrance = this.#entrance;
    const exclusive = entrance.isExclusive(party);
    if (news.type === 'sent' && !entrance.has(party)) {
      const sites = sitesWhere(party, isOpen);
      if (sites.length === 0) return;
      if (sites.length > 1) this.#steps.set(party, openNode(party, sites));
    } else if (news.type === 'sent' && news.undo && !exclusive && this.#steps.has(party) && !this.#undos.has(party)) {
      this.#waitingUndos.delete(party);
      this.#undos.set(party, openNode(party, sitesWhere(party, stands)));
    }
    entrance.tell(party, news);

    const edges = this.#steps.get(party)?.edges;
    if (news.type === 'ended') {
      this.#ended.push(party);
      // Its steps link every site that its compensations did.
      this.#undos.delete(party);
      if (exclusive) for (const site of edges?.keys() ?? []) edges?.set(site, 'committed');
    } else if (edges && !exclusive) {
      if (news.type === 'cleared') edges.set(news.visit.site, 'cleared');
      if (news.type === 'undone') this.#undos.get(party)?.edges.set(news.visit.site, 'committed');
      for (const visit of party.visits)
        if (edges.get(visit.site) !== 'cleared') edges.set(visit.site, edgeOf(party, visit));
    }
  }

  withdraw(party: Party): void {
    this.#entrance.withdraw(party);
    this.#waitingUndos.delete(party);
  }

  /**
   * An ended run matters only as a link between its sites, while some unfinished run is linked to them too. One link
   * is as good as many, so the graph stays small under a load that never lets a group drain.
   */
  forget(): Party[] {
    const groups = groupsOf(this.#steps.values(), []);
    const live = new Set([...this.#steps.values()].flatMap((node) => (node.party.ended ? [] : groups.find(node))));
    const links = new Set<string>();
    const kept = new Set<Party>();
    for (const party of this.#ended.toReversed()) {
      const node = this.#steps.get(party);
      const sites = node && live.has(groups.find(node)) ? liveSitesOf(node).sort() : [];
      const link = JSON.stringify(sites);
      if (sites.length > 1 && !links.has(link)) kept.add(party);
      else this.#steps.delete(party);
      links.add(link);
    }
    const forgotten = this.#ended.filter((party) => !kept.has(party));
    this.#ended = this.#ended.filter((party) => kept.has(party));
    return forgotten;
  }

  #waitingUndoAt(sites: readonly string[]): Wait | undefined {
    for (const [party, wanted] of this.#waitingUndos) {
      const site = wanted.find((one) => sites.includes(one));
      if (site !== undefined) return waitFor(party, site);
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
  for (const { party, edges } of nodes) {
    const shared = sites.filter((site) => edges.has(site));
    if (party.ended || shared.length < 2) continue;
    const where = (...states: Edge[]) => shared.find((site) => states.some((state) => edges.get(site) === state));
    const site = where('open') ?? (where('aborted', 'cleared') && where('committed'));
    if (site !== undefined) return waitFor(party, site);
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
      if (node.edges.get(site) === 'open') reach.wait = waitFor(node.party, site);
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

function openNode(party: Party, sites: readonly string[]): Node {
  return { party, edges: new Map(sites.map((site) => [site, 'open'])) };
}

function edgeOf(party: Party, visit: Visit): Edge {
  if (isOpen(visit)) return 'open';
  if (visit.done === 0) return 'aborted';
  return visit.undone > 0 || (visit.kind === 'read' && party.fate === 'abort') ? 'compensated' : 'committed';
}
