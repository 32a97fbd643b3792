import { MemoryLog } from '../../storage/memory-log.js';
import { isForward } from '../core/facts.js';
import { nodeAt } from '../core/state.js';
import type { Task } from '../core/task.js';
import type { Change } from '../engine/observer.js';
import { present } from '../errors.js';
import type { Catalog } from '../plan/catalog.js';
import type { Service } from '../rpc/service.js';
import { openRuntime } from '../runtime/runtime.js';
import { InProcessTransport } from '../transport/in-process.js';
import type { Inbox, Load, Transport } from '../transport/transport.js';
import { uniqueName } from '../unique.js';
import { Calls, type Call } from './calls.js';
import type { Fault } from './faults.js';
import { FaultyExecutor } from './faulty-executor.js';
import type { Patience } from './patience.js';
import { Sender } from './signals.js';
import type { SimulatedResult, Subject } from './simulation.js';
import { runOut, settle, WakingClock } from './waking-clock.js';

/** One of the runs that are explored together. */
export interface Participant extends Pick<Subject, 'steps' | 'stubs' | 'signals' | 'input'> {
  readonly label: string;
}

export interface Company {
  readonly participants: readonly Participant[];
  readonly catalog: Catalog;
  readonly now: number;
  readonly patience: Patience;
}

/** At this turn, counted from 0, the move at this place among those on offer is made instead of the first. */
export interface Departure {
  readonly turn: number;
  readonly move: number;
}

export interface Interleaved {
  readonly results: SimulatedResult[];
  readonly calls: readonly { readonly by: Participant; readonly call: Call }[];
  /** How many moves were on offer at each turn. */
  readonly offers: readonly number[];
}

interface Player {
  readonly participant: Participant;
  readonly id: string;
  readonly faults: Fault[];
  readonly calls: Calls;
  readonly sender: Sender;
  readonly transport: InProcessTransport;
  /** Its tasks that wait for their turn. */
  readonly parked: Map<string, Task>;
  started: boolean;
  callsLeft: number;
}

/** The engine retries some handlers for ever, and a test must end. */
const MOST_CALLS = 1000;

/**
 * Several runs on one real coordinator, in memory and in virtual time, with one handler called at a time. Unless it is
 * told to depart from that, it goes on with the same run for as long as that can go on, and refuses nothing.
 */
export class Interleaving implements Transport {
  readonly #name = uniqueName();
  readonly #clock: WakingClock;
  readonly #players: Player[];
  /** By the id of a run, children included. */
  readonly #owners = new Map<string, Player>();
  readonly #calls: { by: Participant; call: Call }[] = [];
  #inbox: Inbox | undefined;
  #failure: { error: unknown } | undefined;

  constructor(private readonly company: Company) {
    this.#clock = new WakingClock(company.now, company.patience.realTime);
    this.#players = company.participants.map((participant) => this.#seat(participant));
  }

  async play(departures: readonly Departure[]): Promise<Interleaved> {
    const { catalog, patience } = this.company;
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
    const offers: number[] = [];
    let last: Player | undefined;
    const takeTurn = () => {
      const moves = this.#moves(runtime.service, last);
      if (moves.length === 0) return false;
      const place = departures.find(({ turn }) => turn === offers.length)?.move ?? 0;
      const move = present(moves[place] ?? moves[0], 'a move');
      offers.push(moves.length);
      last = move.player;
      move.make();
      return true;
    };
    await runOut(clock, patience, () => this.#throwIfFailed(), takeTurn);
    const results = await this.#finish(Promise.all(this.#players.map(({ id }) => resultOf(runtime.service, id))));
    await this.#finish(runtime.close(0));
    return { results, calls: this.#calls, offers };
  }

  async open(inbox: Inbox): Promise<void> {
    this.#inbox = inbox;
    for (const { transport } of this.#players) await transport.open(inbox);
  }

  resumed(): void {
    for (const { transport } of this.#players) transport.resumed();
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
    if (this.#players.some(({ parked }) => parked.delete(id))) this.#inbox?.report(id, { type: 'skipped' });
    else for (const { transport } of this.#players) transport.abort(id);
  }

  async close(grace: number): Promise<void> {
    for (const { transport } of this.#players) await transport.close(grace);
  }

  #seat(participant: Participant): Player {
    const { catalog, patience } = this.company;
    const { steps, stubs, signals } = participant;
    const faults: Fault[] = [];
    const calls = new Calls(steps, faults);
    const admit = (task: Task) => {
      const call = calls.add(calls.stepOf(task), task.handler, false);
      this.#calls.push({ by: participant, call });
      return call;
    };
    const never = () => undefined;
    const host = { clock: this.#clock, patience, stubs, keyPrefix: this.#name, admit, cancel: never, crash: never };
    const player: Player = {
      participant,
      id: participant.label,
      faults,
      calls,
      sender: new Sender(signals, patience, (error) => (this.#failure ??= { error })),
      transport: new InProcessTransport(new FaultyExecutor(catalog, host), this.#clock, MOST_CALLS),
      parked: new Map(),
      started: false,
      callsLeft: MOST_CALLS,
    };
    this.#owners.set(player.id, player);
    return player;
  }

  #moves(service: Service, last: Player | undefined): { player: Player; make(): void }[] {
    const players = this.#players.toSorted((a, b) => Number(b === last) - Number(a === last));
    return players.flatMap((player) => {
      if (!player.started) return { player, make: () => this.#start(service, player) };
      return [...(player.callsLeft > 0 ? player.parked.values() : [])].flatMap((task) => {
        const step = player.calls.stepOf(task);
        const mayRefuse = step.fallible && isForward(task.handler) && task.attempt === 1 && task.handler !== 'resolve';
        return (mayRefuse ? [false, true] : [false]).map((refused) => ({
          player,
          make() {
            if (refused) player.faults.push({ type: 'refusal', step, handler: task.handler, call: 'every' });
            player.callsLeft--;
            player.parked.delete(task.id);
            player.transport.dispatch(task);
          },
        }));
      });
    });
  }

  #start(service: Service, player: Player): void {
    const { steps, input } = player.participant;
    const { name: workflow, version } = steps.definition;
    player.started = true;
    player.sender.connect(service);
    // The input's schema may do I/O.
    const hold = this.company.patience.hold('input', Infinity);
    service
      .start({ workflow, version, id: player.id, input })
      .catch((error: unknown) => (this.#failure ??= { error }))
      .finally(() => hold.release());
  }

  #follow({ run, facts }: Change): void {
    const { state } = run;
    const { id, parent } = state.started;
    const player = present(this.#owners.get(parent?.id ?? id), 'the root of a run');
    this.#owners.set(id, player);
    for (const fact of facts) {
      if (fact.type === 'dispatched') player.calls.meet(state, nodeAt(state, fact.node));
      if (fact.type === 'waiting' && fact.for === 'signal')
        player.sender.send(id, player.calls.meet(state, nodeAt(state, fact.node)));
    }
  }

  /** Does the work that is due now until a promise has settled. */
  #finish<Answer>(work: Promise<Answer>): Promise<Answer> {
    return settle(this.#clock, this.company.patience, work);
  }

  #throwIfFailed(): void {
    if (this.#failure) throw this.#failure.error;
  }
}

async function resultOf(service: Service, id: string): Promise<SimulatedResult> {
  const { result, reason = 'a step that never answers.', startedAt } = await service.view(id);
  return result ?? { status: 'stuck', reason, startedAt };
}
