import { Journal } from '../../store/store.js';
import type { Log } from '../../../storage/log.js';
import type { StuckStep } from '../../api/types.js';
import type { Clock } from '../../clock.js';
import { decide } from '../../core/decide.js';
import type { Command, Decision } from '../../core/decision.js';
import type { Event } from '../../core/events.js';
import type { Started } from '../../core/facts.js';
import { makeNonce } from '../../core/ids.js';
import type { RunState } from '../../core/state.js';
import { AmendsError } from '../../errors.js';
import type { Claims } from '../../isolation/joining.js';
import type { Layout } from '../../plan/layout.js';
import { isTracing } from '../../observability/trace.js';
import type { Transport } from '../../transport/transport.js';
import type { Catalog } from '../../plan/catalog.js';
import { Alarms } from './run-timers.js';
import { attemptAnsweredBy, changeOf, Feed, type Attempt, type Observer } from '../feed.js';
import { Isolation } from './admission/lock-manager.js';
import type { LiveRun } from './cached-run.js';
import { Plans } from '../plans.js';
import { RunSpans, spanOfStart } from '../run-spans.js';
import { Runs } from './run-cache.js';
import { stuckSteps } from '../stuck.js';

export interface CoordinatorOptions {
  catalog: Catalog;
  log: Log;
  transport: Transport;
  clock: Clock;
  /** Letters and digits that no other coordinator, past or future, is given. */
  epoch: string;
  /** How many runs may be unfinished before a client's start is refused. */
  maxUnfinished?: number;
  /** Those who watch from before the first decision. Others subscribe to the feed later. */
  observers?(plans: Plans): Observer[];
  warn?: (message: string) => void;
  onStuck?: (stuck: StuckStep) => void;
  /** Called when the first run becomes unfinished, and when the last ends. */
  onBusy?(busy: boolean): void;
  /** The log has failed, and the coordinator does nothing more. */
  onFailure?(error: Error): void;
  /** The last thing that is done while the log is still held. */
  beforeRelease?(): Promise<void> | undefined;
}

/** The one way through: an event enters, the core decides, the facts are synced, and then the commands go out. */
export class Coordinator {
  readonly plans: Plans;
  readonly runs: Runs;
  readonly feed: Feed;
  readonly isolation: Isolation;
  /** Why no more requests are taken. */
  refusal: Error | undefined;
  /** Why no more events are taken. */
  stopped: Error | undefined;
  readonly #alarms: Alarms;
  readonly #spans: RunSpans;
  #turns: Promise<unknown> = Promise.resolve();
  #closing: Promise<void> | undefined;

  private constructor(
    readonly options: CoordinatorOptions,
    readonly journal: Journal,
  ) {
    this.plans = new Plans(options.catalog, journal);
    this.runs = new Runs(journal, this.plans, options.catalog);
    this.isolation = new Isolation(this, options.catalog.definitions(), options.clock);
    this.feed = new Feed(options.warn);
    this.#spans = new RunSpans(this.plans);
    if (isTracing()) this.feed.subscribe(this.#spans);
    for (const observer of options.observers?.(this.plans) ?? []) this.feed.subscribe(observer);
    this.#alarms = new Alarms(options.clock, ({ run, node }) => this.deliver(run, { type: 'timer', node }));
  }

  /** Reads the unfinished runs into memory. Nothing happens to them until `resume`. */
  static async load(options: CoordinatorOptions): Promise<Coordinator> {
    const journal = await Journal.open(options.log, options.epoch, {
      defer: (callback) => options.clock.defer(callback),
      onWrite: () => coordinator.feed.timeSync(),
      onFailure: (error) => coordinator.#onFailure(error),
    });
    const coordinator: Coordinator = new Coordinator(options, journal);
    void options.log.lead?.lost.then((error) => journal.fail(error));
    await coordinator.isolation.recover(await coordinator.runs.recover());
    await coordinator.plans.saveNew();
    await journal.synced();
    return coordinator;
  }

  /** Carries the recovered runs on. The transport must be open. */
  resume(): Promise<void> {
    const { byNumber } = this.runs;
    if (byNumber.size > 0) this.options.onBusy?.(true);
    this.feed.recovered(byNumber);
    for (const run of byNumber.values()) this.deliver(run, { type: 'resume' });
    return this.journal.synced();
  }

  /** Starts a run. It is on disk once the journal has synced. */
  begin(
    start: Omit<Started, 'type' | 'nonce' | 'id'>,
    id: string | undefined,
    layout: Layout,
    claims?: Claims,
  ): LiveRun {
    const { nextNumber } = this.journal;
    const nonce = makeNonce(this.options.epoch, nextNumber);
    const started: Started = { type: 'started', id: id ?? nonce, nonce, ...start };
    const span = isTracing() ? spanOfStart(started) : undefined;
    if (span) {
      started.trace = span.trace ?? started.trace;
      this.feed.subscribe(this.#spans);
    }
    const tag = claims && this.isolation.joinNew(nextNumber, started.id, claims);
    const run = this.runs.create(this.journal.begin(started.id, started.at, tag), started, layout);
    this.isolation.seat(run);
    if (this.runs.byNumber.size === 1) this.options.onBusy?.(true);
    this.deliver(run, { type: 'resume' }, started);
    if (span) this.journal.afterSync(() => span.end());
    return run;
  }

  /** Returns whether the event led to any fact. `first` is the fact that made a new run, still to be stored. */
  deliver(run: LiveRun, event: Event, first?: Started): boolean {
    if (this.stopped) return false;
    const { definition, seat } = run;
    let state: RunState;
    let decision: Decision;
    let answered: Attempt | undefined;
    try {
      const now = this.options.clock.now();
      state = run.wake();
      if (this.feed.isWatched) answered = attemptAnsweredBy(state, event);
      decision = decide(state, event, { now, definition, draining: this.refusal !== undefined, admission: seat });
      if (first) decision.facts.unshift(first);
      if (decision.facts.length > 0) this.runs.store(run, decision);
      if (seat && definition) this.isolation.decided(seat, state);
    } catch (error) {
      // The run's state may now differ from its facts, and only recovery can mend that.
      this.journal.fail(error as Error);
      return false;
    }

    const { facts, commands } = decision;
    const { records } = run;
    const { onStuck } = this.options;
    const change = facts.length > 0 && this.feed.isWatched && this.feed.decided(changeOf(run, state, facts, answered));
    const stuck = onStuck ? stuckSteps(state, event.type === 'resume' ? undefined : facts) : [];
    if (facts.length > 0 || commands.length > 0 || stuck.length > 0) {
      this.journal.afterSync((error) => {
        if (error) return;
        if (change) this.feed.change(change);
        for (const command of commands) this.#carryOut(run, command);
        for (const step of stuck) onStuck?.(step);
        // Unless it has been reopened since.
        if (facts.at(-1)?.type === 'ended' && run.records === records) this.#retire(run);
      });
    }
    if (facts.length > 0 && run.watchers) for (const watcher of run.watchers) watcher(facts);
    if (!state.ended && event.type !== 'claim' && commands.every(({ type }) => type === 'timer')) run.sleepIfIdle();
    if (seat) this.isolation.settle();
    return facts.length > 0;
  }

  /**
   * Calls `use` with a run, which is read back if it has ended, and is held again if `use` reopens it. `use` must not
   * wait for anything before it delivers its event.
   */
  withRun<Result>(number: number, use: (run: LiveRun) => Result): Promise<Result> {
    const { runs } = this;
    const live = runs.byNumber.get(number);
    if (live) return new Promise((resolve) => resolve(use(live)));
    // Boxed, so that a promise from `use` does not hold up the next in turn.
    const boxed = this.inTurn(async () => {
      const run = runs.byNumber.get(number) ?? (await runs.read(number)).run;
      if (!run.seat) this.isolation.seat(run);
      const { records } = run;
      const result = use(run);
      if (run.records > records) {
        runs.hold(run);
        this.options.onBusy?.(true);
      }
      return { result };
    });
    return boxed.then(({ result }) => result);
  }

  /** Work that may change ended runs is done one piece at a time, so that no two copies of a run exist. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#turns.then(work);
    this.#turns = result.catch(() => undefined);
    return result;
  }

  close(grace: number): Promise<void> {
    return (this.#closing ??= this.#close(grace));
  }

  #carryOut(run: LiveRun, command: Command): void {
    const { transport } = this.options;
    switch (command.type) {
      case 'dispatch':
        return transport.dispatch(command.task);
      case 'adopt':
        return transport.adopt(command.task, command.claimedBy);
      case 'abort':
        return transport.abort(command.id);
      case 'timer':
        if (!this.refusal) this.#alarms.set(run, command.node, command.at);
    }
  }

  /** Lets go of a run whose end is on disk. */
  #retire(run: LiveRun): void {
    this.#alarms.cancel(run);
    this.runs.release(run);
    if (this.runs.byNumber.size === 0) this.options.onBusy?.(false);
  }

  #onFailure(error: Error): void {
    this.refusal = error;
    this.#stop(error);
    this.options.onFailure?.(error);
    void this.close(0);
  }

  async #close(grace: number): Promise<void> {
    const message = 'The engine is closed. Its unfinished runs go on when it is opened again.';
    const refusal = (this.refusal ??= new AmendsError('ClosedError', message));
    const synced = () => this.journal.synced().catch(() => undefined);
    this.#alarms.cancelAll();
    this.isolation.conflicts.close();
    // Twice: the tasks that the first sync lets out are withdrawn, and that must reach the disk too.
    await this.options.transport.close(grace);
    await synced();
    await synced();
    this.#stop(refusal);
    await synced();
    await this.options.beforeRelease?.();
    await this.options.log.close().catch(() => undefined);
  }

  #stop(reason: Error): void {
    this.stopped ??= reason;
    for (const run of this.runs.byNumber.values()) for (const watcher of run.watchers ?? []) watcher();
    this.options.onBusy?.(false);
  }
}
