import type { Clock } from '../../clock.js';
import { inFlight, type Event } from '../../core/events.js';
import { isEffect, type Outcome, type PendingOutcome } from '../../core/facts.js';
import { parseTaskId, runNumberOf } from '../../core/ids.js';
import type { StoredStarts } from '../../store/records.js';
import type { Store } from '../../store/store.js';
import type { Inbox } from '../../transport/transport.js';
import type { Encoded } from '../../values/encoding.js';
import { unlessDeleted } from '../read-run.js';
import type { Run } from '../run.js';
import type { CachedRun } from './cached-run.js';
import type { Feed } from './feed.js';
import type { RunCache } from './run-cache.js';

/** Takes the reports that hold a token, which must be looked up first. */
export interface PendingReports {
  /** Resolves once the report is on disk, or is known to change nothing. */
  report(taskId: string, outcome: PendingOutcome): Promise<void>;
  /** Resolves once those that it has been given are dealt with. */
  caughtUp(): Promise<void>;
}

/** As much of the coordinator as its inbox needs. */
interface Host {
  readonly clock: Clock;
  readonly workPerTurn: number;
  readonly pendingReports: PendingReports;
  isStopped(): boolean;
  deliver(run: CachedRun, event: Event): boolean;
  withRun(number: number, use: (run: Run, send: (event: Event) => boolean) => unknown): Promise<unknown>;
}

/**
 * Turns a transport's news of tasks into events. News of an evicted run waits, in order, until that has been read again.
 * News that fits no run, as from another log, is dropped.
 */
export class TaskInbox implements Inbox {
  /** Tasks that are to be logged as queued in a later turn. One that is claimed meanwhile must not be. */
  readonly #toQueue = new Set<string>();
  #queuedThisTurn = 0;

  constructor(
    private readonly store: Store,
    private readonly cache: RunCache,
    private readonly feed: Feed,
    private readonly host: Host,
  ) {}

  claim(id: string, by: string, answer: (granted: boolean) => void): void {
    if (this.#toQueue.size > 0) this.#toQueue.delete(id);
    const { nonce, node, task } = parseTaskId(id);
    const run = this.#find(nonce);
    if (!run) return answer(false);
    const proceed = () => {
      const logged = this.host.deliver(run, { type: 'claim', node, task, by });
      // A decision that has failed stops the coordinator, and may leave a claim in memory that will never be stored.
      const granted = !this.host.isStopped() && inFlight(run.state, { node, task }) !== undefined;
      // A claim that waits keeps its slot, so handlers make outputs no faster than the disk takes them.
      const waits = logged || this.store.isBehind;
      if (granted && waits) this.store.afterSync((error) => (error ? answer(false) : this.#grant(answer)));
      else if (granted) this.#grant(answer);
      else answer(false);
    };
    this.#whenReady(run, proceed, answer);
  }

  queued(id: string): void {
    if (this.#queuedThisTurn === 0) this.host.clock.defer(() => this.#queueMore());
    if (this.#queuedThisTurn++ >= this.host.workPerTurn) return void this.#toQueue.add(id);
    const { nonce, node, task } = parseTaskId(id);
    const run = this.#find(nonce);
    if (run) this.#whenReady(run, () => this.host.deliver(run, { type: 'queued', node, task }));
  }

  progress(id: string, value: Encoded): void {
    const { nonce, node, task } = parseTaskId(id);
    const run = this.#find(nonce);
    if (!run) return;
    this.#whenReady(run, () => {
      const step = inFlight(run.state, { node, task });
      if (!step) return;
      (run.progress ??= new Map()).set(node, { task, value });
      this.feed.progress(run, step, value);
    });
  }

  report(id: string, outcome: Outcome, stored?: () => void): void {
    if (outcome.type === 'pending') {
      // If it fails, it is not acknowledged, and its worker sends it again.
      this.host.pendingReports.report(id, outcome).then(
        () => this.#acknowledge(stored),
        () => undefined,
      );
      return;
    }
    const { nonce, node, task } = parseTaskId(id);
    const event: Event = { type: 'report', node, task, outcome };
    const run = this.#find(nonce);
    // If the run cannot be read, the report is not acknowledged, and its worker sends it again.
    if (run) {
      this.#whenReady(run, () => {
        if (run.progress?.get(node)?.task === task) run.progress.delete(node);
        this.host.deliver(run, event);
        this.#acknowledge(stored);
      });
    } else if (isEffect(outcome)) {
      this.#reportToEnded(nonce, event, stored).catch(() => undefined);
    } else this.#acknowledge(stored);
  }

  recentStarts(site: string): Promise<StoredStarts | undefined> {
    return this.store.recentStarts.get(site);
  }

  saveRecentStarts(site: string, starts: StoredStarts): void {
    if (!this.host.isStopped()) this.store.recentStarts.put(site, starts);
  }

  /** `answer` is that of a claim, which is denied if the run cannot be read. */
  #whenReady(run: CachedRun, proceed: () => void, answer?: (granted: boolean) => void): void {
    const { reloader } = this.cache;
    if (reloader.isReady(run)) proceed();
    else if (this.host.isStopped()) answer?.(false);
    else reloader.add(run, { proceed, fail: () => answer?.(false) });
  }

  #queueMore(): void {
    this.#queuedThisTurn = 0;
    for (const id of this.#toQueue) {
      if (this.#queuedThisTurn >= this.host.workPerTurn || this.host.isStopped()) return;
      this.#toQueue.delete(id);
      this.queued(id);
    }
  }

  /** A leader that has been frozen or cut off may have a successor by now, for whom this attempt is over. */
  #grant(answer: (granted: boolean) => void): void {
    const { lead } = this.store;
    if (!lead || lead.isFresh) return answer(true);
    lead.confirm().then(
      () => answer(!this.host.isStopped()),
      () => answer(false),
    );
  }

  async #reportToEnded(nonce: string, event: Event, stored: (() => void) | undefined): Promise<void> {
    const number = runNumberOf(nonce);
    if (number >= 1 && number < this.store.counts.nextNumber) {
      await this.host
        .withRun(number, (run, send) => run.state.started.nonce === nonce && send(event))
        .catch(unlessDeleted);
    }
    this.#acknowledge(stored);
  }

  #acknowledge(stored: (() => void) | undefined): void {
    if (!stored || this.host.isStopped()) return;
    this.store.afterSync((error) => {
      if (!error) stored();
    });
  }

  #find(nonce: string): CachedRun | undefined {
    const run = this.cache.get(runNumberOf(nonce));
    return run?.start.nonce === nonce ? run : undefined;
  }
}
