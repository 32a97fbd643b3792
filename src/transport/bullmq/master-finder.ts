import { EventEmitter } from 'node:events';
import type { DiscoveryClient, Report } from './discovery-client.js';
import { Problem } from './problem.js';
import { formatAddress, type Address } from './redis-url.js';

/** How many servers are asked side by side, so that a silent one delays nothing and a mistaken one is outvoted. */
const PARALLEL_CLIENTS = 3;
/** Well inside the time after which a worker whose heartbeat goes to the wrong server is taken for dead. */
const POLL_INTERVAL_MS = 1000;
/** It doubles while a server keeps failing, up to the poll interval. */
const FIRST_RETRY_DELAY_MS = 250;

interface Candidate {
  readonly address: Address;
  inUse: boolean;
  backingOff: boolean;
  report: Report | undefined;
  /** Since anybody last answered. */
  failures: Problem[];
  /** Since it last answered itself. */
  failuresInRow: number;
}

interface Events {
  /** The master has been found, or is now another. */
  master: [master: Address, deposed: Address | undefined];
  /** Nobody can say where it is. The last answer stands, if there was one. */
  problem: [problem: Problem];
}

/**
 * Keeps asking where the master is. A deposed master that is frozen or cut off says nothing of it, and a read that
 * blocks there would wait on, so the news has to come from the side.
 */
export class MasterFinder extends EventEmitter<Events> {
  master: Address | undefined;
  /** The one that failed last comes last. */
  readonly #candidates = new Map<string, Candidate>();
  readonly #clients = new Set<Pick<DiscoveryClient, 'close'>>();
  readonly #sleepers = new Set<() => void>();
  #closed = false;

  constructor(
    private readonly seeds: readonly Address[],
    private readonly open: (address: Address) => Pick<DiscoveryClient, 'ask' | 'close'>,
  ) {
    super();
    // Every connection listens.
    this.setMaxListeners(0);
    this.#know([]);
    for (let count = 0; count < PARALLEL_CLIENTS; count++) void this.#keepPolling();
  }

  /** Asks again without waiting for the next round. */
  pollNow(): void {
    for (const wake of this.#sleepers) wake();
  }

  close(): void {
    this.#closed = true;
    this.removeAllListeners();
    for (const client of this.#clients) client.close();
    this.pollNow();
  }

  async #keepPolling(): Promise<void> {
    while (!this.#closed) {
      const candidate = [...this.#candidates.values()].find(({ inUse, backingOff }) => !inUse && !backingOff);
      if (candidate) {
        await this.#poll(candidate);
        await this.#sleep(Math.min(FIRST_RETRY_DELAY_MS * 2 ** (candidate.failuresInRow - 1), POLL_INTERVAL_MS));
        candidate.backingOff = false;
      } else await this.#sleep(POLL_INTERVAL_MS);
    }
  }

  /** Returns when the candidate first fails. */
  async #poll(candidate: Candidate): Promise<void> {
    const client = this.open(candidate.address);
    this.#clients.add(client);
    candidate.inUse = true;
    while (!this.#closed) {
      const answer = await client.ask();
      if (answer instanceof Problem) {
        this.#onFailure(candidate, answer);
        break;
      }
      this.#onReport(candidate, answer);
      await this.#sleep(POLL_INTERVAL_MS);
    }
    this.#clients.delete(client);
    client.close();
  }

  #onReport(candidate: Candidate, report: Report): void {
    candidate.report = report;
    candidate.failuresInRow = 0;
    this.#know(report.peers);
    const candidates = [...this.#candidates.values()];
    for (const each of candidates) each.failures = [];
    const reports = candidates.flatMap((each) => each.report ?? []);
    const deposed = this.master;
    const master = elect(reports, deposed);
    if (master && !isSame(master, deposed)) this.emit('master', (this.master = master), deposed);
  }

  #onFailure(candidate: Candidate, problem: Problem): void {
    Object.assign(candidate, {
      inUse: false,
      backingOff: true,
      report: undefined,
      failures: [problem, ...candidate.failures.slice(0, 1)],
      failuresInRow: candidate.failuresInRow + 1,
    });
    const name = formatAddress(candidate.address);
    this.#candidates.delete(name);
    this.#candidates.set(name, candidate);
    // One round of failures can be this process's own doing, as when a handler has blocked it.
    const rounds = this.master ? 2 : 1;
    const failures = [...this.#candidates.values()].map((each) => each.failures);
    if (failures.some(({ length }) => length < rounds)) return;
    this.emit('problem', failures.find(([latest]) => latest?.isRefusal)?.[0] ?? problem);
  }

  /** Peers come and go. The seeds are kept for good, since their names may lead to new servers. */
  #know(peers: readonly Address[]): void {
    const current = new Map([...this.seeds, ...peers].map((address) => [formatAddress(address), address]));
    for (const [name, { inUse }] of this.#candidates) if (!inUse && !current.has(name)) this.#candidates.delete(name);
    for (const [name, address] of current) {
      if (this.#candidates.has(name)) continue;
      this.#candidates.set(name, {
        address,
        inUse: false,
        backingOff: false,
        report: undefined,
        failures: [],
        failuresInRow: 0,
      });
    }
  }

  #sleep(duration: number): Promise<void> {
    if (this.#closed) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        this.#sleepers.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, duration);
      this.#sleepers.add(wake);
    });
  }
}

/** The newest epoch wins, then the most votes, and in a tie the master stays. */
function elect(reports: readonly Report[], current: Address | undefined): Address | undefined {
  const epoch = Math.max(...reports.map((report) => report.epoch));
  const named = reports.filter((report) => report.epoch === epoch).map(({ master }) => master);
  const weightOf = (master: Address) =>
    named.filter((other) => isSame(master, other)).length + (isSame(master, current) ? 0.5 : 0);
  return named.toSorted((a, b) => weightOf(b) - weightOf(a))[0];
}

function isSame(one: Address, other: Address | undefined): boolean {
  return one.host === other?.host && one.port === other.port;
}
