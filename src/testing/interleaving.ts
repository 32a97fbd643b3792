import { MemoryLog } from '../../storage/memory-log.js';
import { isForward } from '../core/facts.js';
import { findNode } from '../core/state.js';
import type { Task } from '../core/task.js';
import type { Change } from '../engine/observer.js';
import { present } from '../errors.js';
import type { Catalog } from '../plan/catalog.js';
import type { Service } from '../rpc/service.js';
import { decodeView } from '../rpc/answers.js';
import { openRuntime } from '../runtime/runtime.js';
import { InProcessTransport } from '../transport/in-process.js';
import type { Inbox, Load, Transport } from '../transport/transport.js';
import { uniqueName } from '../unique.js';
import { Calls, type Call } from './calls.js';
import { CarefulClient } from './careful-client.js';
import { endlessLoopIn, type EndlessLoopError } from './endless-loop.js';
import type { Fault } from './faults.js';
import { FaultyExecutor } from './faulty-executor.js';
import { outcomeFaults } from './further-faults.js';
import { SignalSender } from './signals.js';
import type { SimulatedResult, Fixture } from './simulation.js';
import type { TimeSkipping } from './time-skipping.js';
import type { LabelledEntry } from './trace.js';
import { runUntilIdle, settle, WakingClock } from './waking-clock.js';
import { Webhooks } from './webhooks.js';

/** One of the runs that are explored together. */
export interface RunFixture extends Pick<Fixture, 'steps' | 'stubs' | 'signals' | 'outcomes' | 'input'> {
  readonly label: string;
}

export interface SharedFixture {
  readonly fixtures: readonly RunFixture[];
  readonly catalog: Catalog;
  readonly now: number;
  readonly maxRounds: number;
  readonly timeSkipping: TimeSkipping;
}

/** At this choice point, the choice with this index is made instead of the first. Both count from 0. */
export interface Deviation {
  readonly point: number;
  readonly choice: number;
}

export interface InterleavedRecording {
  readonly results: SimulatedResult[];
  readonly timeline: readonly LabelledEntry[];
  /** The runs were stopped for this, so they have no results. */
  readonly endless: EndlessLoopError | undefined;
  /** How many choices there were at each choice point. */
  readonly choiceCounts: readonly number[];
}

interface InterleavedRun {
  readonly fixture: RunFixture;
  readonly id: string;
  readonly faults: Fault[];
  readonly calls: Calls;
  readonly client: CarefulClient;
  readonly sender: SignalSender;
  readonly webhooks: Webhooks;
  readonly transport: InProcessTransport;
  /** Its tasks that wait to be chosen. */
  readonly parked: Map<string, Task>;
  started: boolean;
  /** How many calls it has made since one of its loops last began a round. */
  callsMade: number;
}

/** The engine retries some handlers for ever, and a test must end. */
const MAX_CALLS = 1000;

/**
 * Several runs on one real coordinator, in memory and in virtual time, with one handler called at a time. Unless it is
 * told to deviate from that, it goes on with the same run for as long as that can go on, and refuses nothing.
 */
export class Interleaving implements Transport {
  readonly #name = uniqueName();
  readonly #clock: WakingClock;
  readonly #runs: InterleavedRun[];
  /** By the id of a run, children included. */
  readonly #owners = new Map<string, InterleavedRun>();
  readonly #timeline: LabelledEntry[] = [];
  readonly #choiceCounts: number[] = [];
  #endless: EndlessLoopError | undefined;
  #inbox: Inbox | undefined;
  #failure: { error: unknown } | undefined;

  constructor(
    private readonly shared: SharedFixture,
    private readonly deviations: readonly Deviation[],
  ) {
    this.#clock = new WakingClock(shared.now, shared.timeSkipping.realTime);
    this.#runs = shared.fixtures.map((fixture) => this.#createRun(fixture));
  }

  async run(): Promise<InterleavedRecording> {
    const { catalog, timeSkipping } = this.shared;
    const clock = this.#clock;
    const runtime = await this.#finish(
      openRuntime(
        { transport: this },
        {
          catalog,
          clock,
          log: new MemoryLog(),
          epoch: 'simulated',
          beforeResume: ({ coordinator }) => coordinator.subscribe({ synced: (change) => this.#follow(change) }),
          onFailure: (error) => (this.#failure ??= { error }),
        },
      ),
    );
    let last: InterleavedRun | undefined;
    const choose = () => {
      const choices = this.#endless ? [] : this.#choices(runtime.service, last);
      if (choices.length === 0) return false;
      const choice = present(this.#choose(choices), 'a choice');
      last = choice.run;
      choice.make();
      return true;
    };
    let closing: Promise<void> | undefined;
    const check = () => {
      if (this.#failure) throw this.#failure.error;
      if (!this.#endless) return;
      // A loop that needs no task goes on for as long as its coordinator does.
      for (const { client } of this.#runs) client.disconnect();
      closing ??= runtime.close(0);
    };
    do await runUntilIdle(clock, timeSkipping, check, choose);
    while (!this.#endless && this.#runs.some(({ webhooks }) => webhooks.releaseHeld()));
    const ids = this.#endless ? [] : this.#runs.map(({ id }) => id);
    const results = await this.#finish(Promise.all(ids.map((id) => resultOf(runtime.service, id, catalog))));
    await this.#finish(closing ?? runtime.close(0));
    return { results, timeline: this.#timeline, endless: this.#endless, choiceCounts: this.#choiceCounts };
  }

  async open(inbox: Inbox): Promise<void> {
    this.#inbox = inbox;
    for (const { transport } of this.#runs) await transport.open(inbox);
  }

  resumed(): void {
    for (const { transport } of this.#runs) transport.resumed();
  }

  load(): Load {
    return { waiting: new Map() };
  }

  dispatch(task: Task): void {
    present(this.#owners.get(task.runId), 'the run of a task').parked.set(task.id, task);
  }

  /** Nothing crashes here, so no task is ever left over. */
  adopt(task: Task): void {
    this.dispatch(task);
  }

  isMissing(): boolean {
    return false;
  }

  abort(id: string): void {
    if (this.#runs.some(({ parked }) => parked.delete(id))) this.#inbox?.report(id, { type: 'skipped' });
    else for (const { transport } of this.#runs) transport.abort(id);
  }

  async close(grace: number): Promise<void> {
    for (const { transport } of this.#runs) await transport.close(grace);
  }

  #createRun(fixture: RunFixture): InterleavedRun {
    const { catalog, timeSkipping } = this.shared;
    const { steps, stubs, signals, outcomes, label: by } = fixture;
    const clock = this.#clock;
    const faults: Fault[] = [];
    const calls = new Calls(steps, faults);
    const admit = (task: Task) => {
      const call = calls.add(calls.stepOf(task), task.handler, false);
      this.#timeline.push({ by, entry: call });
      return call;
    };
    const onFailure = (error: unknown) => void (this.#failure ??= { error });
    const client = new CarefulClient(timeSkipping, onFailure);
    const webhooks = new Webhooks(outcomes, {
      clock,
      timeSkipping,
      client,
      onFailure,
      onDelivery: (entry) => void this.#timeline.push({ by, entry }),
      beforeOutcome: (call) => this.#chooseOutcomeFault(call, faults),
    });
    const never = () => undefined;
    const host = { clock, timeSkipping, stubs, webhooks, keyPrefix: this.#name, admit, cancel: never, crash: never };
    const run: InterleavedRun = {
      fixture,
      id: fixture.label,
      faults,
      calls,
      client,
      sender: new SignalSender(signals, calls, client, clock),
      webhooks,
      transport: new InProcessTransport(new FaultyExecutor(catalog, host), this.#clock, MAX_CALLS),
      parked: new Map(),
      started: false,
      callsMade: 0,
    };
    this.#owners.set(run.id, run);
    return run;
  }

  /** Passes a choice point. */
  #choose<Choice>(choices: readonly Choice[]): Choice | undefined {
    const index = this.deviations.find(({ point }) => point === this.#choiceCounts.length)?.choice ?? 0;
    this.#choiceCounts.push(choices.length);
    return choices[index] ?? choices[0];
  }

  /** Only once a handler has answered is it known to be pending, so this is a choice point of its own. */
  #chooseOutcomeFault(call: Call, faults: Fault[]): void {
    const fault = call.number === 1 ? this.#choose([undefined, ...outcomeFaults(call)]) : undefined;
    if (!fault) return;
    faults.push(fault);
    call.faults.push(fault);
  }

  #choices(service: Service, last: InterleavedRun | undefined): { run: InterleavedRun; make(): void }[] {
    const runs = this.#runs.toSorted((a, b) => Number(b === last) - Number(a === last));
    return runs.flatMap((run) => {
      if (!run.started) return { run, make: () => this.#start(service, run) };
      const webhooks = run.webhooks.due.length > 0 ? [{ run, make: () => void run.webhooks.sendNext() }] : [];
      const tasks = [...(run.callsMade < MAX_CALLS ? run.parked.values() : [])].flatMap((task) => {
        const step = run.calls.stepOf(task);
        const mayRefuse = step.canGiveUp && isForward(task.handler) && task.attempt === 1 && task.handler !== 'resolve';
        return (mayRefuse ? [false, true] : [false]).map((refused) => ({
          run,
          make() {
            if (refused) run.faults.push({ type: 'refusal', step, handler: task.handler, call: 'every' });
            run.callsMade++;
            run.parked.delete(task.id);
            run.transport.dispatch(task);
          },
        }));
      });
      return [...tasks, ...webhooks];
    });
  }

  #start(service: Service, run: InterleavedRun): void {
    const { steps, input } = run.fixture;
    const { name: workflow, version } = steps.definition;
    run.started = true;
    run.client.connect(service);
    // The input's schema may do I/O.
    const lock = this.shared.timeSkipping.lock('input', Infinity);
    service
      .start({ workflow, version, id: run.id, input })
      .catch((error: unknown) => (this.#failure ??= { error }))
      .finally(() => lock.release());
  }

  #follow({ run: { state }, facts }: Change): void {
    const { id, parent } = state.started;
    const run = present(this.#owners.get(parent?.id ?? id), 'the root of a run');
    this.#owners.set(id, run);
    const childStep = run.calls.parentOf(id);
    run.sender.follow(id, childStep);
    for (const fact of facts) {
      this.#endless ??= endlessLoopIn(state, fact, { maxRounds: this.shared.maxRounds, parent: childStep });
      if (fact.type === 'round') run.callsMade = 0;
      // The state may be ahead of these facts, and have forgotten their round.
      const node = 'node' in fact ? findNode(state, fact.node) : undefined;
      if (!node) continue;
      if (fact.type === 'dispatched') run.calls.register(state, node);
      if (fact.type === 'waiting' && fact.for === 'signal') run.sender.send(id, run.calls.register(state, node));
      run.calls.noteAnswer(state, node, fact);
    }
  }

  /** Does the work that is due now until a promise has settled. */
  #finish<Answer>(work: Promise<Answer>): Promise<Answer> {
    return settle(this.#clock, this.shared.timeSkipping, work);
  }
}

async function resultOf(service: Service, id: string, catalog: Catalog): Promise<SimulatedResult> {
  const view = await service.view(id);
  const types = catalog.find(view.workflow, view.version)?.definition.values.types;
  const { result, reason = 'a step that never answers.', startedAt } = decodeView(view, types);
  return result ?? { status: 'stuck', reason, startedAt };
}
