import type { Log } from '../../storage/log.js';
import { MemoryLog } from '../../storage/memory-log.js';
import type { HistoryEntry, RunResult } from '../api/types.js';
import { nextTurn } from '../clock.js';
import type { Fact, Handler } from '../core/facts.js';
import { findNode, type RunState, type StepState } from '../core/state.js';
import type { Task } from '../core/task.js';
import { AmendsError, present } from '../errors.js';
import type { Catalog } from '../plan/catalog.js';
import { ROLES } from '../plan/kinds.js';
import type { RunView, Service } from '../rpc/service.js';
import { decodeView } from '../rpc/answers.js';
import { openRuntime, type Runtime } from '../runtime/runtime.js';
import { uniqueName } from '../unique.js';
import { BoundedTransport } from './bounded-transport.js';
import { Calls, suffers, type Call } from './calls.js';
import { CarefulClient } from './careful-client.js';
import { endlessLoopIn, type EndlessLoopError } from './endless-loop.js';
import type { Fault } from './faults.js';
import { FaultyExecutor } from './faulty-executor.js';
import type { Completed } from './outcomes.js';
import { isListed, SignalSender, type Signal } from './signals.js';
import { covers, type Step, type Steps } from './steps.js';
import type { Stubbed } from './stubs.js';
import type { TimeSkipping } from './time-skipping.js';
import type { VirtualClock } from './virtual-clock.js';
import { endedBy } from './waits.js';
import { runUntilIdle, settle, WakingClock } from './waking-clock.js';
import { Webhooks, type Delivery } from './webhooks.js';

/** How a simulated run ended, or why it never will. */
export type SimulatedResult<Output = unknown> =
  RunResult<Output> | { status: 'stuck'; reason: string; startedAt: Date };

/** What all the scenarios of one test have in common. */
export interface Fixture {
  readonly steps: Steps;
  readonly catalog: Catalog;
  readonly stubs: readonly Stubbed[];
  readonly signals: readonly Signal[];
  readonly outcomes: readonly Completed[];
  readonly maxRounds: number;
  readonly input: unknown;
  readonly now: number;
  readonly timeSkipping: TimeSkipping;
}

export interface Recording {
  result: SimulatedResult;
  history: HistoryEntry[];
  calls: readonly Call[];
  /** The calls, and between them the outcomes that came. */
  timeline: readonly (Call | Delivery)[];
  /** The run was stopped for this, so it has no true result or history. */
  endless?: EndlessLoopError;
  /** The last call of each handler that was given up as hopeless and that the run still waits for. */
  hopeless: Call[];
}

/** One coordinator's process, from its start to its crash. */
interface Incarnation {
  crashed: boolean;
  runtime?: Runtime;
  transport?: BoundedTransport;
}

/** Any time at all will do: virtual time moves only once the dead process's handlers are out of the way. */
const DOWNTIME_MS = 1;

/** One run of the real coordinator under one set of faults, in memory and in virtual time. */
export class Simulation {
  readonly #id = uniqueName();
  readonly #log = new MemoryLog();
  readonly #clock: VirtualClock;
  readonly #calls: Calls;
  readonly #timeline: (Call | Delivery)[] = [];
  readonly #client: CarefulClient;
  readonly #sender: SignalSender;
  readonly #webhooks: Webhooks;
  #incarnation: Incarnation = { crashed: false };
  #started = false;
  #endless: EndlessLoopError | undefined;
  #cancellable = true;
  #failure: { error: unknown } | undefined;

  constructor(
    private readonly fixture: Fixture,
    faults: readonly Fault[],
  ) {
    const { now, timeSkipping, signals, outcomes } = fixture;
    const onFailure = (error: unknown) => void (this.#failure ??= { error });
    const clock = (this.#clock = new WakingClock(now, timeSkipping.realTime));
    const client = (this.#client = new CarefulClient(timeSkipping, onFailure));
    const onDelivery = (delivery: Delivery) => void this.#timeline.push(delivery);
    this.#calls = new Calls(fixture.steps, faults);
    this.#sender = new SignalSender(signals, this.#calls, client, clock);
    this.#webhooks = new Webhooks(outcomes, { clock, timeSkipping, client, onDelivery, onFailure });
  }

  async run(): Promise<Recording> {
    this.#watch(this.#start());
    const check = () => {
      if (this.#failure) throw this.#failure.error;
    };
    do await runUntilIdle(this.#clock, this.fixture.timeSkipping, check, () => this.#webhooks.sendNext());
    while (this.#webhooks.releaseHeld());
    if (!this.#started) {
      const message = `The input schema of workflow "${this.fixture.steps.definition.name}" never gave a verdict.`;
      throw new AmendsError('InvalidInputError', message);
    }
    const seen = { calls: this.#calls.all, timeline: this.#timeline };
    const endless = this.#endless;
    if (endless) {
      const result = { status: 'stuck', reason: endless.message, startedAt: new Date(this.fixture.now) } as const;
      return { ...seen, result, history: [], hopeless: [], endless };
    }
    const runtime = present(this.#incarnation.runtime, 'the coordinator');
    const view = decodeView(
      await settle(this.#clock, this.fixture.timeSkipping, runtime.service.view(this.#id)),
      this.fixture.steps.definition.values.types,
    );
    const hopeless = Array.from(this.#incarnation.transport?.withheld.values() ?? [], ({ last }) => last);
    const result = view.result ?? {
      status: 'stuck',
      reason: whyStuck(
        view,
        hopeless[0],
        await settle(this.#clock, this.fixture.timeSkipping, this.#listening(runtime)),
      ),
      startedAt: view.startedAt,
    };
    return { ...seen, result, history: view.history, hopeless };
  }

  async #start(): Promise<void> {
    const { steps, input, signals, timeSkipping } = this.fixture;
    const service = await this.#boot();
    // The input's schema may do I/O.
    const lock = timeSkipping.lock('input', Infinity);
    try {
      await service.start({ workflow: steps.definition.name, id: this.#id, input });
    } finally {
      lock.release();
    }
    // The others are sent once their step waits: its item or its run does not exist yet, or a fault must strike first.
    for (const { step } of signals) {
      const isEarly = step.path.length === 1 && step.path[0]?.depth === 0 && this.#calls.faultsAt(step).length === 0;
      if (isEarly) this.#sender.send(this.#id, step);
    }
  }

  async #boot(): Promise<Service> {
    const { catalog, stubs, timeSkipping } = this.fixture;
    const clock = this.#clock;
    const calls = this.#calls;
    const incarnation: Incarnation = (this.#incarnation = { crashed: false });
    const executor = new FaultyExecutor(catalog, {
      clock,
      timeSkipping,
      stubs,
      webhooks: this.#webhooks,
      keyPrefix: this.#id,
      admit: (task) => (incarnation.crashed ? undefined : this.#addCall(calls.stepOf(task), task.handler)),
      cancel: () => this.#cancel(incarnation),
      crash: () => this.#crash(incarnation),
    });
    incarnation.transport = new BoundedTransport(executor, clock, timeSkipping.realTime, calls);
    const { service } = await openRuntime(
      { transport: incarnation.transport },
      {
        catalog,
        clock,
        log: logUntilCrash(this.#log, incarnation),
        // All share one log, whose numbers keep their runs apart.
        epoch: 'simulated',
        startsChild: (task) => !this.#isReplaced(task),
        beforeResume: (runtime) => {
          incarnation.runtime = runtime;
          runtime.coordinator.subscribe({ synced: ({ run, facts }) => this.#follow(incarnation, run.state, facts) });
        },
        onFailure: (error) => {
          if (!incarnation.crashed) this.#failure ??= { error };
        },
      },
    );
    if (!incarnation.crashed) this.#client.connect(service);
    return service;
  }

  #isReplaced(task: Task): boolean {
    const child = this.#calls.stepOf(task);
    return this.#calls.faultsAt(child).length > 0 || this.fixture.stubs.some(({ step }) => covers(step, child));
  }

  #follow(incarnation: Incarnation, run: RunState, facts: readonly Fact[]): void {
    this.#started = true;
    const { id } = run.started;
    if (id === this.#id) this.#cancellable = run.commitDecision === 'open';
    const parent = this.#calls.parentOf(id);
    this.#sender.follow(id, parent);
    for (const fact of facts) {
      const endless = endlessLoopIn(run, fact, { maxRounds: this.fixture.maxRounds, parent });
      if (endless) {
        this.#endless ??= endless;
        return this.#kill(incarnation);
      }
      // The state may be ahead of these facts, and have forgotten their round. Nothing in such a round is under way.
      const node = 'node' in fact ? findNode(run, fact.node) : undefined;
      if (!node?.isStep) continue;
      if (fact.type === 'dispatched') this.#calls.register(run, node);
      if (ROLES[node.kind].forward) this.#calls.noteAnswer(run, node, fact);
      else this.#followWait(incarnation, run, node, fact);
    }
  }

  #followWait(incarnation: Incarnation, run: RunState, node: StepState, fact: Fact): void {
    const step = this.#calls.register(run, node);
    const call = this.#calls.latest(step, 'run') ?? this.#addCall(step, 'run');
    // A signal that is given by name is held back for a fault. One of a list is not.
    call.isInstant ??= fact.type !== 'waiting' && (endedBy(step) !== 'signal' || this.fixture.signals.some(isListed));
    if (fact.type === 'waiting') void this.#duringWait(incarnation, run.started.id, call);
    else if (fact.type === 'woke') call.outcome = { type: 'succeeded' };
    else if (fact.type === 'computed') call.outcome = { type: 'succeeded', output: fact.output };
    else if (fact.type === 'failed') call.outcome = { type: 'refused', error: fact.error };
  }

  #addCall(step: Step, handler: Handler): Call {
    const call = this.#calls.add(step, handler, this.#cancellable);
    this.#timeline.push(call);
    return call;
  }

  /** The faults of a sleep or a signal strike first, and only then does the signal come. */
  async #duringWait(incarnation: Incarnation, runId: string, call: Call): Promise<void> {
    if (suffers(call, 'cancel')) {
      await nextTurn(this.#clock);
      this.#cancel(incarnation);
    }
    if (suffers(call, 'crashAfter')) {
      await nextTurn(this.#clock);
      this.#crash(incarnation);
    }
    if (endedBy(call.step) === 'signal' && !suffers(call, 'lostAnswer')) this.#sender.send(runId, call.step);
  }

  /** A signal step that still waits, in the run or in a child. */
  async #listening({ coordinator, store }: Runtime): Promise<Step | undefined> {
    let oldest: Step | undefined;
    for await (const page of coordinator.unfinished.newestFirst({
      before: store.counts.nextNumber,
      hasId: () => true,
    })) {
      for (const { state } of page) {
        const node = state.nodes.find((one) => one.isStep && one.wait?.for === 'signal');
        if (node) oldest = this.#calls.register(state, node);
      }
    }
    return oldest;
  }

  /** What the caller of a cancel is told, and whether a crash cuts that short, is no part of the result. */
  #cancel(incarnation: Incarnation): void {
    incarnation.runtime?.service.cancel(this.#id).catch(() => undefined);
  }

  #crash(incarnation: Incarnation): void {
    if (incarnation.crashed) return;
    this.#kill(incarnation);
    this.#clock.after(DOWNTIME_MS, () => this.#watch(this.#reboot()));
  }

  #kill(incarnation: Incarnation): void {
    incarnation.crashed = true;
    this.#client.disconnect();
    // Closing can store nothing now. It clears the timers, and aborts the signals of the handlers that are executing.
    this.#clock.defer(() => void incarnation.runtime?.close(0));
  }

  /** A coordinator may crash again before it has opened. */
  async #reboot(): Promise<void> {
    const booting = this.#boot();
    const incarnation = this.#incarnation;
    await booting.catch((error: unknown) => {
      if (!incarnation.crashed) throw error;
    });
  }

  #watch(work: Promise<unknown>): void {
    work.catch((error: unknown) => (this.#failure ??= { error }));
  }
}

function logUntilCrash(log: Log, incarnation: Incarnation): Log {
  return {
    get: (key) => log.get(key),
    scan: (range) => log.scan(range),
    snapshot: () => log.snapshot(),
    write: (changes) =>
      incarnation.crashed ? Promise.reject(new Error('The coordinator has crashed.')) : log.write(changes),
    close: () => log.close(),
  };
}

/**
 * Why a run will never end. The engine does not call a step stuck while it only asks to be retried later, has attempts
 * left, or waits for a signal.
 */
function whyStuck(view: RunView, hopeless: Call | undefined, listening: Step | undefined): string {
  const { status, reason = 'Nothing is left that could move the run on.' } = view;
  if (status === 'stuck') return reason;
  if (!hopeless) return listening ? `"${listening.name}": It has no timeout, and its signal never comes.` : reason;
  const { step, handler, number, outcome } = hopeless;
  const error = outcome && 'error' in outcome ? outcome.error : undefined;
  const ending = outcome?.type === 'deferred' ? 'still throws RetryLater' : 'has not succeeded';
  const lastError = error ? ` Its last error was ${error.name}: ${error.message}` : '';
  return `"${step.name}": Its ${handler} handler ${ending} after ${number} calls.${lastError}`;
}
