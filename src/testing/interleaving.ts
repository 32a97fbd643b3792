import { MemoryLog } from '../../storage/memory-log.js';
import { isForward } from '../core/facts.js';
import { nodeAt } from '../core/state.js';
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
import type { Fault } from './faults.js';
import { FaultyExecutor } from './faulty-executor.js';
import { SignalSender } from './signals.js';
import type { SimulatedResult, Fixture } from './simulation.js';
import type { TimeSkipping } from './time-skipping.js';
import { runUntilIdle, settle, WakingClock } from './waking-clock.js';

/** One of the runs that are explored together. */
export interface RunFixture extends Pick<Fixture, 'steps' | 'stubs' | 'signals' | 'input'> {
  readonly label: string;
}

export interface SharedFixture {
  readonly fixtures: readonly RunFixture[];
  readonly catalog: Catalog;
  readonly now: number;
  readonly timeSkipping: TimeSkipping;
}

/** At this choice point, the choice with this index is made instead of the first. Both count from 0. */
export interface Deviation {
  readonly point: number;
  readonly choice: number;
}

export interface InterleavedRecording {
  readonly results: SimulatedResult[];
  readonly calls: readonly { readonly by: RunFixture; readonly call: Call }[];
  /** How many choices there were at each choice point. */
  readonly choiceCounts: readonly number[];
}

interface InterleavedRun {
  readonly fixture: RunFixture;
  readonly id: string;
  readonly faults: Fault[];
  readonly calls: Calls;
  readonly sender: SignalSender;
  readonly transport: InProcessTransport;
  /** Its tasks that wait to be chosen. */
  readonly parked: Map<string, Task>;
  started: boolean;
  callsLeft: number;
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
  readonly #calls: { by: RunFixture; call: Call }[] = [];
  #inbox: Inbox | undefined;
  #failure: { error: unknown } | undefined;

  constructor(private readonly shared: SharedFixture) {
    this.#clock = new WakingClock(shared.now, shared.timeSkipping.realTime);
    this.#runs = shared.fixtures.map((fixture) => this.#createRun(fixture));
  }

  async run(deviations: readonly Deviation[]): Promise<InterleavedRecording> {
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
    const choiceCounts: number[] = [];
    let last: InterleavedRun | undefined;
    const choose = () => {
      const choices = this.#choices(runtime.service, last);
      if (choices.length === 0) return false;
      const index = deviations.find(({ point }) => point === choiceCounts.length)?.choice ?? 0;
      const choice = present(choices[index] ?? choices[0], 'a choice');
      choiceCounts.push(choices.length);
      last = choice.run;
      choice.make();
      return true;
    };
    await runUntilIdle(clock, timeSkipping, () => this.#throwIfFailed(), choose);
    const results = await this.#finish(
      Promise.all(this.#runs.map(({ id }) => resultOf(runtime.service, id, this.shared.catalog))),
    );
    await this.#finish(runtime.close(0));
    return { results, calls: this.#calls, choiceCounts };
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
    const { steps, stubs, signals } = fixture;
    const faults: Fault[] = [];
    const calls = new Calls(steps, faults);
    const admit = (task: Task) => {
      const call = calls.add(calls.stepOf(task), task.handler, false);
      this.#calls.push({ by: fixture, call });
      return call;
    };
    const never = () => undefined;
    const host = { clock: this.#clock, timeSkipping, stubs, keyPrefix: this.#name, admit, cancel: never, crash: never };
    const run: InterleavedRun = {
      fixture,
      id: fixture.label,
      faults,
      calls,
      sender: new SignalSender(signals, timeSkipping, (error) => (this.#failure ??= { error })),
      transport: new InProcessTransport(new FaultyExecutor(catalog, host), this.#clock, MAX_CALLS),
      parked: new Map(),
      started: false,
      callsLeft: MAX_CALLS,
    };
    this.#owners.set(run.id, run);
    return run;
  }

  #choices(service: Service, last: InterleavedRun | undefined): { run: InterleavedRun; make(): void }[] {
    const runs = this.#runs.toSorted((a, b) => Number(b === last) - Number(a === last));
    return runs.flatMap((run) => {
      if (!run.started) return { run, make: () => this.#start(service, run) };
      return [...(run.callsLeft > 0 ? run.parked.values() : [])].flatMap((task) => {
        const step = run.calls.stepOf(task);
        const mayRefuse = step.fallible && isForward(task.handler) && task.attempt === 1 && task.handler !== 'resolve';
        return (mayRefuse ? [false, true] : [false]).map((refused) => ({
          run,
          make() {
            if (refused) run.faults.push({ type: 'refusal', step, handler: task.handler, call: 'every' });
            run.callsLeft--;
            run.parked.delete(task.id);
            run.transport.dispatch(task);
          },
        }));
      });
    });
  }

  #start(service: Service, run: InterleavedRun): void {
    const { steps, input } = run.fixture;
    const { name: workflow, version } = steps.definition;
    run.started = true;
    run.sender.connect(service);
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
    for (const fact of facts) {
      if (fact.type === 'dispatched') run.calls.register(state, nodeAt(state, fact.node));
      if (fact.type === 'waiting' && fact.for === 'signal')
        run.sender.send(id, run.calls.register(state, nodeAt(state, fact.node)));
    }
  }

  /** Does the work that is due now until a promise has settled. */
  #finish<Answer>(work: Promise<Answer>): Promise<Answer> {
    return settle(this.#clock, this.shared.timeSkipping, work);
  }

  #throwIfFailed(): void {
    if (this.#failure) throw this.#failure.error;
  }
}

async function resultOf(service: Service, id: string, catalog: Catalog): Promise<SimulatedResult> {
  const view = await service.view(id);
  const types = catalog.find(view.workflow, view.version)?.definition.values.types;
  const { result, reason = 'a step that never answers.', startedAt } = decodeView(view, types);
  return result ?? { status: 'stuck', reason, startedAt };
}
