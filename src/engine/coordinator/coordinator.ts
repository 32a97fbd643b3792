import type { Log } from '../../../storage/log.js';
import { nextTurn, type Clock } from '../../clock.js';
import { decide } from '../../core/decide.js';
import type { Command, Decision } from '../../core/decision.js';
import type { Event } from '../../core/events.js';
import type { Fact, Started } from '../../core/facts.js';
import type { RunState, StepState } from '../../core/state.js';
import { endingOf } from '../../core/status.js';
import { AmendsError, assertNever, present } from '../../errors.js';
import type { Catalog, Listed } from '../../plan/catalog.js';
import type { Definition } from '../../plan/workflow.js';
import type { MigrateOptions } from '../../store/migrate.js';
import { Store, type RunStart, type StoreLimits } from '../../store/store.js';
import type { TokenChange } from '../../store/token-index.js';
import type { Load, Transport } from '../../transport/transport.js';
import type { Encoded } from '../../values/encoding.js';
import type { Attempt, Change, Observer } from '../observer.js';
import { Plans } from '../plans.js';
import { noSuchRun } from '../read-run.js';
import type { Run } from '../run.js';
import { LockManager } from './admission/lock-manager.js';
import type { CachedRun } from './cached-run.js';
import { memoryLimitsOfHeap, type MemoryLimits } from './evictor.js';
import { attemptAnsweredBy, Feed, type RunObserver } from './feed.js';
import { RunCache, type RemoveRun, type RunRef } from './run-cache.js';
import { RunTimers } from './run-timers.js';
import { TaskInbox, type PendingReports } from './task-inbox.js';
import { UnfinishedRuns } from './unfinished-runs.js';

export type { PendingReports } from './task-inbox.js';
export type { WorkflowCounts } from './unfinished-runs.js';

export interface CoordinatorOptions {
  catalog: Catalog;
  /** Given, the log is opened only to be looked at. No run goes on, and these workflows serve to check values. */
  inspecting?: Catalog;
  log: Log;
  clock: Clock;
  /** Letters and digits that no other coordinator, past or future, is given. */
  epoch: string;
  warn: (message: string) => void;
  upgrade?: MigrateOptions;
  storeLimits?: StoreLimits;
  memoryLimits?: MemoryLimits;
  /** For how many milliseconds ended runs, and what is left of forgotten rounds, are kept. Without it, for ever. */
  retention?: number;
  /** How many of its latest rounds a loop remembers, in place of this release's number. */
  roundsKept?: number;
  /** How many nodes, timers or runs are attended to before other work gets a turn. */
  workPerTurn?: number;
  /** Called when the first run becomes unfinished, and when the last ends. */
  onBusy?(busy: boolean): void;
  /** The log has failed, and the coordinator does nothing more. */
  onFailure?(error: Error): void;
  /** The last thing that is done while the log is still held. */
  beforeRelease?(): Promise<void> | undefined;
}

/** A coordinator goes through these in order. A failure of its log takes it straight to the last. */
type Lifecycle =
  /** It has read the unfinished runs, and nothing happens to them yet. */
  | { phase: 'recovered' }
  | { phase: 'running' }
  /** It takes no requests and dispatches nothing, but still records what becomes of the tasks that are out. */
  | { phase: 'draining'; reason: Error }
  /** It takes no events. */
  | { phase: 'stopped'; reason: Error };

/** Has the core decide on an event. Returns whether that led to any fact. */
export type Send = (event: Event, tokenChange?: TokenChangeOf) => boolean;

/** What a decision that has facts does to the index of tokens, which shares their batch. */
type TokenChangeOf = (state: RunState, facts: readonly Fact[]) => TokenChange | undefined;

/** What is stored along with a decision. */
interface Extras {
  /** Of a new run, whose first fact is still to be stored. */
  first?: { started: Started; start: RunStart };
  tokenChange?: TokenChangeOf;
}

/** What is known of a run only while this coordinator has it, and is never stored. */
export interface Activity {
  progressOf(step: StepState): Encoded | undefined;
  /** The run at the far end of the line in which it waits, unless that is the very next one. */
  headOfLine: string | undefined;
}

const WORK_PER_TURN = 1000;

/** The one way through: an event enters, the core decides, the facts are synced, and then the commands go out. */
export class Coordinator {
  readonly unfinished: UnfinishedRuns;
  #lifecycle: Lifecycle = { phase: 'recovered' };
  #transport: Transport | undefined;
  #pendingReports: PendingReports | undefined;
  #closing: Promise<void> | undefined;
  readonly #cache: RunCache;
  readonly #locks: LockManager;
  readonly #timers: RunTimers;
  readonly #feed: Feed;
  readonly #workPerTurn: number;

  private constructor(
    private readonly options: CoordinatorOptions,
    private readonly store: Store,
    plans: Plans,
  ) {
    const { catalog, clock, warn } = options;
    const cache = (this.#cache = new RunCache(store, plans, {
      clock,
      limits: options.memoryLimits ?? memoryLimitsOfHeap(),
      roundsKept: options.roundsKept,
      onBusy: (busy) => options.onBusy?.(busy && !this.#isStopped),
      onFailure: (error) => this.#isStopped || store.fail(error),
    }));
    this.#feed = new Feed(warn);
    this.#workPerTurn = options.workPerTurn ?? WORK_PER_TURN;
    this.unfinished = new UnfinishedRuns(cache, clock, this.#workPerTurn);
    this.#timers = new RunTimers(clock, ({ run, node }) => this.#post(run, { type: 'timer', node }), this.#workPerTurn);
    this.#locks = new LockManager(catalog.definitions(), {
      cache,
      clock,
      workPerTurn: this.#workPerTurn,
      deliver: (run, event) => this.#post(run, event),
      isMissing: (task) => this.#transport?.isMissing(task) ?? false,
    });
  }

  /** Opens the store, and reads what is unfinished. Nothing happens to that until `resume`. */
  static async recover(options: CoordinatorOptions): Promise<{ coordinator: Coordinator; store: Store; plans: Plans }> {
    const store = await Store.open(options.log, options.epoch, {
      ...options.upgrade,
      limits: options.storeLimits,
      defer: (callback) => options.clock.defer(callback),
      onWrite: () => coordinator.#feed.timeWrite(),
      onFailure: (error) => coordinator.#onFailure(error),
    });
    const plans = new Plans(store, options.catalog, options.inspecting);
    const coordinator: Coordinator = new Coordinator(options, store, plans);
    void store.lead?.lost.then((error) => store.fail(error));
    store.append(await coordinator.#locks.recover(store, await coordinator.#cache.recover()));
    await plans.saveLoaded();
    await store.synced();
    return { coordinator, store, plans };
  }

  /** Opens the transport, and carries the recovered runs on. */
  async resume(transport: Transport, pendingReports: PendingReports): Promise<void> {
    this.#transport = transport;
    this.#pendingReports = pendingReports;
    const inbox = new TaskInbox(this.store, this.#cache, this.#feed, {
      clock: this.options.clock,
      workPerTurn: this.#workPerTurn,
      pendingReports,
      isStopped: () => this.#isStopped,
      deliver: (run, event) => this.#deliver(run, event),
      withRun: (number, use) => this.withRun(number, use),
    });
    await transport.open(inbox, this.store.id);
    if (this.#lifecycle.phase === 'recovered') this.#lifecycle = { phase: 'running' };
    const { reloader } = this.#cache;
    let resumed = 0;
    for (const run of this.#cache.all()) {
      if (!run.isRecovered) continue;
      if (reloader.isReady(run)) this.#deliver(run, { type: 'resume' });
      else reloader.add(run, { proceed: () => run.isRecovered && this.#deliver(run, { type: 'resume' }) });
      if (++resumed % this.#workPerTurn > 0) continue;
      await Promise.all([reloader.caughtUp(), this.store.synced(), nextTurn(this.options.clock)]);
    }
    await reloader.caughtUp();
    await this.store.synced();
    transport.resumed();
  }

  get phase(): Lifecycle['phase'] {
    return this.#lifecycle.phase;
  }

  /** Why no more requests are taken, from `draining` on. */
  get closedBy(): Error | undefined {
    return 'reason' in this.#lifecycle ? this.#lifecycle.reason : undefined;
  }

  throwIfClosed(): void {
    if ('reason' in this.#lifecycle) throw this.#lifecycle.reason;
  }

  /**
   * Starts a run whose id is free, and whose nonce is made of the store's next number. It is on disk once the store has
   * synced. It throws before anything is stored if the input does not say which keys the run touches.
   */
  begin({ definition }: Listed, started: Started, tick?: () => RunStart['tick']): number {
    this.throwIfClosed();
    const number = this.store.counts.nextNumber;
    const { id, at, parent } = started;
    const locks = parent ? undefined : this.#locks.acquire(number, started, definition);
    const run = this.#cache.create(number, started, definition.layout);
    this.#locks.attach(run);
    this.#deliver(run, { type: 'resume' }, { first: { started, start: { id, at, locks, tick: tick?.() } } });
    return number;
  }

  /** Throws if a child, with the input that it is in fact given, would touch keys that its root has not claimed. */
  checkChild(parent: number, node: number, child: Definition, input: Encoded): void {
    this.#locks.checkChild(parent, node, child, input);
  }

  async numberOf(id: string): Promise<number | undefined> {
    return this.#cache.get(id)?.number ?? (await this.store.numberOf(id));
  }

  /**
   * The one way to get a run, ended or not. `use` is called with the run as it is then, and may send it events until it
   * returns or first waits. Rejects with `RunNotFoundError` if there is no such run.
   */
  async withRun<Result>(ref: RunRef, use: (run: Run, send: Send) => Result): Promise<Awaited<Result>> {
    const cached = this.#cache.get(ref);
    if (cached && this.#cache.reloader.isReady(cached)) return await this.#lend(cached, use);
    const number = cached?.number ?? (typeof ref === 'number' ? ref : await this.store.numberOf(ref));
    if (number === undefined) throw noSuchRun(String(ref));
    return await this.#cache.load(number, (run) => this.#lend(run, use));
  }

  /** While `work` lasts, no ended run can change. It must not call `withRun`, and must wait for the sync of what it removes. */
  deleteEnded<Result>(work: (remove: RemoveRun) => Promise<Result>): Promise<Result> {
    return this.#cache.deleteEnded(work);
  }

  activityOf(number: number): Activity {
    const run = this.#cache.get(number);
    return { progressOf: (step) => run?.progressOf(step), headOfLine: run && this.#locks.headOfLine(run) };
  }

  load(): Load {
    return present(this.#transport, 'the transport').load();
  }

  /** Returns the way to stop. */
  subscribe(observer: Observer): () => void {
    return this.#feed.subscribe(observer);
  }

  /** Call it inside `withRun`, and no decision is missed. Returns the way to stop. */
  subscribeToRun(number: number, observer: RunObserver): () => void {
    return this.#feed.subscribeToRun(number, observer);
  }

  close(graceMs: number): Promise<void> {
    return (this.#closing ??= this.#close(graceMs));
  }

  get #isStopped(): boolean {
    return this.#lifecycle.phase === 'stopped';
  }

  #lend<Result>(run: CachedRun, use: (run: Run, send: Send) => Result): Result {
    let lent: CachedRun | undefined = run;
    try {
      return use(run, (event, tokenChange) => {
        const target = present(lent, 'a run that is sent an event after its turn');
        if (!target.lockClient && !this.#cache.get(target.number)) this.#locks.attach(target);
        return this.#deliver(target, event, tokenChange && { tokenChange });
      });
    } finally {
      lent = undefined;
    }
  }

  /** Delivers an event now, or in its turn once the run has been read again. */
  #post(run: CachedRun, event: Event): void {
    const { reloader } = this.#cache;
    if (reloader.isReady(run)) this.#deliver(run, event);
    else if (!this.#isStopped) reloader.add(run, { event, proceed: () => this.#deliver(run, event) });
  }

  /** The run must be in memory. */
  #deliver(run: CachedRun, event: Event, extras?: Extras): boolean {
    // Its tasks must be adopted before anything can ask to abort them.
    if (run.isRecovered && event.type !== 'resume') this.#deliver(run, { type: 'resume' });
    run.isRecovered = false;
    if (this.#isStopped) return false;
    const { definition, lockClient: admission } = run;
    const { isWatched } = this.#feed;
    let state: RunState;
    let decision: Decision;
    let answered: Attempt | undefined;
    try {
      const now = this.options.clock.now();
      const { retention, roundsKept } = this.options;
      const first = extras?.first;
      const draining = this.phase === 'draining';
      state = run.wake();
      if (isWatched) answered = attemptAnsweredBy(state, event);
      decision = decide(state, event, {
        now,
        definition,
        draining,
        admission,
        retention,
        roundsKept,
        maxNodes: this.#workPerTurn,
      });
      if (first) decision.facts.unshift(first.started);
      const write = decision.facts.length > 0 ? this.#cache.record(run, decision, first?.start) : undefined;
      const policyLog = admission && definition && this.#locks.finishDecision(admission, state);
      const token = write && extras?.tokenChange?.(state, decision.facts);
      if (write ?? policyLog) this.store.append({ run: write, token, policyLog });
      if (write?.rewrite) this.#timers.prune(run, state);
    } catch (error) {
      // The run's state may now differ from its facts, and only recovery can mend that.
      this.store.fail(error as Error);
      return false;
    }

    const { facts, commands } = decision;
    const isFirst = event.type === 'resume';
    let change: Change | undefined;
    if (isWatched && (facts.length > 0 || isFirst)) {
      const ending = state.ending && facts.at(-1) === state.ending ? endingOf(state) : undefined;
      change = { run, state, facts, isFirst, answered, ending };
    }
    if (facts.length > 0 || commands.length > 0) this.#carryOutAfterSync(run, decision, change);
    if (change) this.#feed.decided(change);
    if (facts.length > 0) this.#feed.decidedOn(run.number, state, facts);
    this.#cache.decided(run, event.type !== 'claim' && commands.every(({ type }) => type === 'timer'));
    if (admission) this.#locks.settle();
    return facts.length > 0;
  }

  #carryOutAfterSync(run: CachedRun, { facts, commands }: Decision, change: Change | undefined): void {
    const { records } = run;
    const ends = facts.length > 0 && run.endedAs !== undefined;
    const toTell = change && facts.length > 0 && this.#feed.wantsSynced ? change : undefined;
    this.store.afterSync((error) => {
      if (error) return;
      if (toTell) this.#feed.synced(toTell);
      for (const command of commands) this.#carryOut(run, command);
      // It may have been reopened since.
      if (!ends || run.records !== records) return;
      this.#timers.cancel(run);
      this.#cache.remove(run);
    });
  }

  #carryOut(run: CachedRun, command: Command): void {
    const transport = present(this.#transport, 'the transport');
    switch (command.type) {
      case 'dispatch':
        return transport.dispatch(command.task);
      case 'adopt':
        return transport.adopt(command.task, command.claimedBy);
      case 'abort':
        return transport.abort(command.id);
      case 'continue':
        return this.options.clock.defer(() => this.#post(run, { type: 'continue' }));
      case 'timer':
        if (!this.closedBy) this.#timers.set(run, command.node, command.at);
        return;
      default:
        assertNever(command);
    }
  }

  #onFailure(error: Error): void {
    this.#stop(error);
    this.options.onFailure?.(error);
    void this.close(0);
  }

  async #close(graceMs: number): Promise<void> {
    const message = 'The engine is closed. Its unfinished runs go on when it is opened again.';
    const reason = this.closedBy ?? new AmendsError('ClosedError', message);
    if (!this.#isStopped) this.#lifecycle = { phase: 'draining', reason };
    const { reloader } = this.#cache;
    const synced = async () => {
      await this.#pendingReports?.caughtUp();
      await reloader.caughtUp();
      await this.store.synced().catch(() => undefined);
    };
    this.#timers.cancelAll();
    reloader.dropTimers();
    this.#locks.close();
    // Twice: the tasks that the first sync lets out are withdrawn, and that must reach the disk too.
    await this.#transport?.close(graceMs);
    await synced();
    await synced();
    this.#stop(reason);
    await synced();
    await this.options.beforeRelease?.();
    await this.options.log.close().catch(() => undefined);
  }

  #stop(reason: Error): void {
    if (this.#isStopped) return;
    this.#lifecycle = { phase: 'stopped', reason };
    this.#feed.stopped(reason);
    this.options.onBusy?.(false);
  }
}
