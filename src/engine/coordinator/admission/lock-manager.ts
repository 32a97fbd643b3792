import type { Journal } from '../../../store/store.js';
import type { Clock } from '../../../clock.js';
import type { Event } from '../../../core/events.js';
import { nodeOfChild, pathPrefix } from '../../../core/ids.js';
import { findNode, isInDoubt, type RunState } from '../../../core/state.js';
import { present } from '../../../errors.js';
import { Arbiter } from '../../../isolation/arbiter.js';
import { Atlas } from '../../../isolation/atlas.js';
import { describeCycle, findDeadlocks, type WaitEdge } from '../../../isolation/deadlock.js';
import { checkCovered, isUnderWay, joiningOf, lateJoiningOf, type Claims } from '../../../isolation/joining.js';
import type { Member, Note } from '../../../isolation/member.js';
import { Multimap } from '../../../isolation/multimap.js';
import { Twins } from '../../../isolation/twins.js';
import { Waits, type Hindrance, type Waiting } from '../../../isolation/waits.js';
import { childOf, type Definition } from '../../../plan/definition.js';
import type { Transport } from '../../../transport/transport.js';
import type { Encoded } from '../../../values/encoding.js';
import type { ErrorInfo } from '../../../values/error-info.js';
import type { LiveRun } from '../cached-run.js';
import { Conflicts } from './site-conflicts.js';
import { Ledger } from './policy-log.js';
import { Seat, type Hall, type SeatedStep } from './lock-client.js';

/** As much of a coordinator as isolation needs. */
interface Host {
  readonly journal: Journal;
  readonly options: { readonly transport: Pick<Transport, 'isMissing'> };
  readonly runs: { readonly byNumber: ReadonlyMap<number, LiveRun> };
  deliver(run: LiveRun, event: Event): void;
}

/** All that passes between runs: it seats each with a referee, wakes the steps that wait, and ends deadlocks. */
export class Isolation implements Hall<LiveRun> {
  readonly arbiter: Arbiter;
  readonly waits = new Waits<SeatedStep<LiveRun>>();
  readonly twins = new Twins<SeatedStep<LiveRun>>();
  readonly conflicts: Conflicts;
  readonly #atlas: Atlas;
  readonly #ledger: Ledger;
  /** The workflows whose runs need a seat, whether or not they are part of an isolated run. */
  readonly #seated: ReadonlySet<Definition>;
  // What the decision at hand leaves to be done after it.
  readonly #stops = new Map<number, ErrorInfo>();
  readonly #suspects = new Set<number>();
  #settling = false;

  /** Throws if the domains of these workflows do not hold together. */
  constructor(
    private readonly host: Host,
    definitions: readonly Definition[],
    clock: Clock,
  ) {
    this.#atlas = new Atlas(definitions);
    this.arbiter = new Arbiter(this.#atlas);
    this.#ledger = new Ledger(host.journal, this.arbiter);
    this.conflicts = new Conflicts(definitions, clock, host.options.transport, (runs) => {
      this.#findVictims(runs, true);
      this.settle();
    });
    const isSeated = (definition: Definition | undefined): boolean =>
      definition !== undefined &&
      (definition.domains.length > 0 ||
        this.conflicts.concerns(definition) ||
        definition.layout.some(({ id }) => isSeated(childOf(definition, id))));
    this.#seated = new Set(definitions.filter(isSeated));
  }

  /** Call it once the unfinished runs are in memory. */
  async recover(tags: ReadonlyMap<LiveRun, string>): Promise<void> {
    await this.#ledger.recover(this.#atlas, tags);
    if (this.#seated.size + this.#ledger.members.size === 0) return;
    const leftOut: Seat<LiveRun>[] = [];
    for (const run of this.host.runs.byNumber.values()) {
      const seat = this.seat(run);
      const isLeftOut = seat && !seat.member && run.parent === undefined && run.definition?.domains.length;
      if (isLeftOut && !run.wake().ending) leftOut.push(seat);
    }
    // Those under way count as the older, since they wait for nobody and the others must wait for them.
    const rankOf = ({ run }: Seat<LiveRun>) => (isUnderWay(run.state) ? 0 : 1);
    const ranked = leftOut.map((seat) => ({ seat, rank: rankOf(seat) })).sort((a, b) => a.rank - b.rank);
    for (const { seat } of ranked) seat.member = this.joinLate(seat.run, seat.run.state);
  }

  /** What a new root run may touch. It throws before anything is stored if the input does not say. */
  claimsOf(definition: Definition, input: Encoded): Claims | undefined {
    const itinerary = this.#atlas.itineraryOf(definition);
    return itinerary && joiningOf(definition, itinerary, input);
  }

  /** Call it just before the run is begun, with the tag that this may return. */
  joinNew(run: number, id: string, { course, keys }: Claims): string | undefined {
    return this.#ledger.joinNew({ run, id, course, keys });
  }

  /** Throws if a child, with the input that it is in fact given, would touch keys that its root has not claimed. */
  checkChild(parent: number, node: number, child: Definition, input: Encoded): void {
    const { seat, definition } = this.host.runs.byNumber.get(parent) ?? {};
    const step = definition?.layout[node]?.name ?? '';
    if (seat?.root.member) checkCovered(seat.root.member, seat.prefix + pathPrefix(step), child, input);
  }

  /** Gives a run its referee, if it needs one. A parent must have been seated first. */
  seat(run: LiveRun): Seat<LiveRun> | undefined {
    const { number, id, definition } = run;
    const member = this.#ledger.members.get(number);
    const parent = run.parent === undefined ? undefined : this.host.runs.byNumber.get(run.parent);
    if (!member && !parent?.seat && !(definition && this.#seated.has(definition))) return undefined;
    // A child's id is the key of its step.
    const step = parent?.seat && findNode(parent.wake(), nodeOfChild(id))?.plan.name;
    run.seat = new Seat(this, run, parent?.seat, parent?.seat ? parent.seat.prefix + pathPrefix(step ?? '') : '');
    run.seat.member = member;
    return run.seat;
  }

  /** For the undo of a committed run, and for a run that started before its workflow was isolated. */
  joinLate({ number, id, definition, parent }: LiveRun, state: RunState): Member | undefined {
    const itinerary = definition && parent === undefined ? this.#atlas.itineraryOf(definition) : undefined;
    if (!definition || !itinerary) return undefined;
    return this.#ledger.joinLate({ run: number, id, ...lateJoiningOf(definition, itinerary, state) });
  }

  tell(member: Member, note: Note): void {
    this.#ledger.tell(member, note);
    this.waits.wake(member);
  }

  wait(
    earlier: Waiting<SeatedStep<LiveRun>> | undefined,
    step: SeatedStep<LiveRun>,
    member: Member,
    hindrance: Hindrance,
  ): Waiting<SeatedStep<LiveRun>> {
    // No news would ever come from it.
    present(hindrance.on.ended ? undefined : hindrance, 'an unfinished run to wait for');
    const waiting = this.waits.put(earlier, step, member, hindrance);
    const mayClose = this.arbiter.mayDeadlock && !hindrance.brief && this.waits.isAwaited(waiting);
    if (mayClose) this.#suspects.add(member.joining.run);
    return waiting;
  }

  unwait(waiting: Waiting<SeatedStep<LiveRun>>): void {
    const { member } = waiting;
    this.waits.remove(waiting);
    if (this.waits.of(member).size > 0 || !member.phases) return;
    this.arbiter.withdraw(member);
    this.waits.wake(member);
  }

  stop(run: number, error: ErrorInfo): void {
    if (!this.#stops.has(run)) this.#stops.set(run, error);
  }

  /** Adds what a decision has told the policies to the batch of its facts. */
  decided(seat: Seat<LiveRun>, state: RunState): void {
    seat.decided(state);
    this.#ledger.flush();
  }

  /** Carries a decision's effect on other runs as far as it goes. In a loop, since one may free the next. */
  settle(): void {
    if (this.#settling) return;
    this.#settling = true;
    try {
      while (this.#stopRuns() || this.#wakeSteps() || this.#checkSuspects());
    } finally {
      this.#settling = false;
    }
  }

  /** The run at the far end of a line of waits, which holds up all the rest, unless that is the very next one. */
  headOfLine({ seat }: LiveRun): string | undefined {
    const line = new Set<Member>();
    let [waiting] = seat?.root.member ? this.waits.of(seat.root.member) : [];
    while (waiting) {
      const { on } = this.waits.hindranceOf(waiting);
      if (line.has(on)) return undefined;
      line.add(on);
      const isFar = line.size > 1 || this.waits.ahead(waiting);
      [waiting] = this.waits.of(on);
      if (!waiting && isFar) return on.joining.id;
    }
    return undefined;
  }

  #stopRuns(): boolean {
    if (this.#stops.size === 0) return false;
    const stops = [...this.#stops];
    this.#stops.clear();
    for (const [number, error] of stops) {
      const run = this.host.runs.byNumber.get(number);
      if (run) this.host.deliver(run, { type: 'stop', error });
    }
    return true;
  }

  #wakeSteps(): boolean {
    const { waits, twins } = this;
    if (waits.due.size + twins.due.size === 0) return false;
    const byRun = new Multimap<LiveRun, number>();
    for (const due of [waits.due, twins.due]) {
      for (const { step } of due) byRun.add(step.run, step.node);
      due.clear();
    }
    for (const run of byRun.keys()) this.host.deliver(run, { type: 'unblocked', nodes: [...byRun.get(run)] });
    return true;
  }

  /** Only once every step that was due has asked again, so that no wait in a cycle is out of date. */
  #checkSuspects(): boolean {
    if (this.#suspects.size === 0) return false;
    this.#findVictims([...this.#suspects], false);
    this.#suspects.clear();
    return true;
  }

  #findVictims(suspects: readonly number[], withConflicts: boolean): void {
    const { byNumber } = this.host.runs;
    const deadlocks = findDeadlocks(suspects, {
      edgesFrom: (run) => this.#edgesFrom(run, withConflicts),
      canAbort(number) {
        const state = byNumber.get(number)?.state;
        if (state?.commitDecision !== 'open' || state.error) return 'no';
        const hasPivotOut = state.nodes.some(
          (node) => node.isStep && (isInDoubt(node) || (node.kind === 'pivot' && node.flight !== 'none')),
        );
        return hasPivotOut ? 'maybe' : 'yes';
      },
    });
    for (const { victim, cycle } of deadlocks) {
      const told = describeCycle(cycle, (number) => byNumber.get(number)?.id ?? String(number));
      this.stop(victim, { name: 'DeadlockError', message: `The run was aborted to end a deadlock: ${told}.` });
    }
  }

  *#edgesFrom(from: number, withConflicts: boolean): Iterable<WaitEdge> {
    const member = this.#ledger.members.get(from);
    for (const waiting of member ? this.waits.of(member) : []) {
      const { on, site, brief } = this.waits.hindranceOf(waiting);
      if (!brief) yield { from, to: on.joining.run, site };
    }
    if (withConflicts) yield* this.conflicts.edgesFrom(from);
  }
}
