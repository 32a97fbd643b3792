import type { Clock } from '../../../clock.js';
import type { Event } from '../../../core/events.js';
import type { Started } from '../../../core/facts.js';
import { nodeOfChild, pathPrefix } from '../../../core/ids.js';
import { beginningOf, type RunState } from '../../../core/state.js';
import { present } from '../../../errors.js';
import { AdmissionControl } from '../../../isolation/admission-control.js';
import { checkCovered, isUnderWay, claimsOf, lateClaimsOf } from '../../../isolation/claims.js';
import { CoalescedWaiters } from '../../../isolation/coalesced-waiters.js';
import { describeCycle, findDeadlocks, type WaitEdge } from '../../../isolation/deadlock.js';
import { DomainRegistry } from '../../../isolation/domain-registry.js';
import { Multimap } from '../../../isolation/multimap.js';
import type { Transaction, Note } from '../../../isolation/transaction.js';
import { Waits, type Blocker, type Waiter } from '../../../isolation/waits.js';
import { childOf, type Definition } from '../../../plan/definition.js';
import type { StoredLocks } from '../../../store/records.js';
import type { Batch, PolicyLogChange } from '../../../store/store.js';
import type { Encoded } from '../../../values/encoding.js';
import type { ErrorInfo } from '../../../values/error-info.js';
import type { CachedRun } from '../cached-run.js';
import type { RunCache } from '../run-cache.js';
import { LockClient, type SharedLocks, type StepOfRun } from './lock-client.js';
import { PolicyLog, type PolicyLogSource } from './policy-log.js';
import { SiteConflicts } from './site-conflicts.js';

/** As much of the coordinator as isolation needs. */
interface Host {
  readonly cache: RunCache;
  readonly clock: Clock;
  readonly workPerTurn: number;
  deliver(run: CachedRun, event: Event): void;
  isMissing(task: string): boolean;
}

/**
 * All that passes between runs: it gives each a lock client, wakes the steps that wait, and ends deadlocks. It writes
 * nothing itself. What it has to store goes into the batch of the decision that caused it.
 */
export class LockManager implements SharedLocks<CachedRun> {
  readonly admission: AdmissionControl;
  readonly waits = new Waits<StepOfRun<CachedRun>>();
  readonly coalesced = new CoalescedWaiters<StepOfRun<CachedRun>>();
  readonly conflicts: SiteConflicts;
  readonly #registry: DomainRegistry;
  readonly #policyLog: PolicyLog;
  /** The workflows whose runs need a lock client, whether or not they are part of an isolated run. */
  readonly #locking: ReadonlySet<Definition>;
  // What the decision at hand leaves to be done after it.
  readonly #stops = new Map<number, ErrorInfo>();
  readonly #suspects = new Set<number>();
  #settling = false;
  #wakesLeft = 0;

  /** Throws if the domains of these workflows do not hold together. */
  constructor(
    definitions: readonly Definition[],
    private readonly host: Host,
  ) {
    this.#registry = new DomainRegistry(definitions);
    this.admission = new AdmissionControl(this.#registry);
    this.#policyLog = new PolicyLog(this.admission);
    this.conflicts = new SiteConflicts(definitions, host.clock, host, (runs) => {
      // Some waits are out of date then, and it will look again soon.
      if (this.#settling) return;
      this.#findVictims(runs, true);
      this.settle();
    });
    const locks = (definition: Definition | undefined): boolean =>
      definition !== undefined &&
      (definition.domains.length > 0 ||
        this.conflicts.concerns(definition) ||
        definition.layout.some(({ id }) => locks(childOf(definition, id))));
    this.#locking = new Set(definitions.filter(locks));
  }

  /** Call it once the unfinished runs are in memory, and store what it resolves to. */
  async recover(source: PolicyLogSource, locks: ReadonlyMap<CachedRun, StoredLocks>): Promise<Batch> {
    const domains = await this.#policyLog.recover(source, this.#registry, locks);
    const { cache, clock } = this.host;
    const leftOut: { client: LockClient<CachedRun>; rank: number }[] = [];
    const now = clock.now();
    for (const run of this.#locking.size + this.#policyLog.transactions.size > 0 ? cache.all() : []) {
      const client = this.attach(run);
      const isLeftOut = client && !client.transaction && run.parent === undefined && run.definition?.domains.length;
      if (!isLeftOut || (run.start.beginsAt ?? now) > now) continue;
      // Those under way count as the older, since they wait for nobody and the others must wait for them. The others go
      // in the order in which they were due.
      await cache.load(run.number, ({ state }) => {
        if (!state.ending) leftOut.push({ client, rank: isUnderWay(state) ? 0 : beginningOf(state.started) });
      });
    }
    for (const { client } of leftOut.sort((a, b) => a.rank - b.rank)) {
      client.transaction = await cache.load(client.run.number, (run) => this.beginLate(run, run.state));
    }
    return { domains, policyLog: this.#policyLog.takeChanges() };
  }

  /**
   * Enters a new root run in its domains, unless it is to begin later. Returns its locks, if they are to be stored with
   * it. It throws before anything has changed if the input does not say what the run touches.
   */
  acquire(run: number, { id, input, beginsAt }: Started, definition: Definition): StoredLocks | undefined {
    const isolated = this.#registry.isolatedWorkflowOf(definition);
    if (!isolated) return undefined;
    const { accessSet, keys } = claimsOf(definition, isolated, input);
    return beginsAt === undefined ? this.#policyLog.beginNew({ run, id, accessSet, keys }) : undefined;
  }

  checkChild(parent: number, node: number, child: Definition, input: Encoded): void {
    const { lockClient: client, definition } = this.host.cache.get(parent) ?? {};
    const step = definition?.layout[node]?.name ?? '';
    if (client?.root.transaction) checkCovered(client.root.transaction, client.prefix + pathPrefix(step), child, input);
  }

  /** Gives a run its lock client, if it needs one. A parent must have been given its own first. */
  attach(run: CachedRun): LockClient<CachedRun> | undefined {
    const { number, id, definition } = run;
    const transaction = this.#policyLog.transactions.get(number);
    const above = run.parent === undefined ? undefined : this.host.cache.get(run.parent)?.lockClient;
    if (!transaction && !above && !(definition && this.#locking.has(definition))) return undefined;
    const step = above?.run.childStepAt(nodeOfChild(id));
    run.lockClient = new LockClient(this, run, above, above ? above.prefix + pathPrefix(step ?? '') : '');
    run.lockClient.transaction = transaction;
    return run.lockClient;
  }

  /** For the undo of a committed run, a run that begins after its start, and one that was not isolated at its start. */
  beginLate({ number, id, definition, parent }: CachedRun, state: RunState): Transaction | undefined {
    const isolated = definition && parent === undefined ? this.#registry.isolatedWorkflowOf(definition) : undefined;
    if (!definition || !isolated) return undefined;
    return this.#policyLog.beginLate({ run: number, id, ...lateClaimsOf(definition, isolated, state) });
  }

  tell(transaction: Transaction, note: Note): void {
    this.#policyLog.tell(transaction, note);
    this.waits.wake(transaction);
  }

  wait(
    earlier: Waiter<StepOfRun<CachedRun>> | undefined,
    step: StepOfRun<CachedRun>,
    transaction: Transaction,
    blocker: Blocker,
  ): Waiter<StepOfRun<CachedRun>> {
    // A transaction that has ended would never wake its waiters.
    present(blocker.on.ended ? undefined : blocker, 'an unfinished run to wait for');
    const waiter = this.waits.put(earlier, step, transaction, blocker);
    const mayClose = this.admission.mayDeadlock && !blocker.brief && this.waits.isAwaited(waiter);
    if (mayClose) this.#suspects.add(transaction.begin.run);
    return waiter;
  }

  unwait(waiter: Waiter<StepOfRun<CachedRun>>): void {
    const { transaction } = waiter;
    this.waits.remove(waiter);
    if (this.waits.of(transaction).size > 0 || !transaction.phases) return;
    this.admission.withdraw(transaction);
    this.waits.wake(transaction);
  }

  stop(run: number, error: ErrorInfo): void {
    if (!this.#stops.has(run)) this.#stops.set(run, error);
  }

  /** Returns what a decision has told the policies, for the batch of its facts. */
  finishDecision(client: LockClient<CachedRun>, state: RunState): PolicyLogChange[] | undefined {
    client.decided(state);
    return this.#policyLog.takeChanges();
  }

  close(): void {
    this.conflicts.close();
  }

  /** Carries a decision's effect on other runs as far as it goes. In a loop, since one may free the next. */
  settle(): void {
    if (this.#settling) return;
    this.#settling = true;
    this.#wakesLeft = this.host.workPerTurn;
    while (this.#stopRuns() || this.#wakeSteps() || this.#checkSuspects()) {
      if (this.#wakesLeft > 0) continue;
      // The rest waits for the next turn, and so does whatever other decisions add to it.
      return this.host.clock.defer(() => {
        this.#settling = false;
        this.settle();
      });
    }
    this.#settling = false;
  }

  /** The run at the far end of a chain of waits, which holds up all the rest, unless that is the very next one. */
  headOfLine({ lockClient: client }: CachedRun): string | undefined {
    const chain = new Set<Transaction>();
    let [waiter] = client?.root.transaction ? this.waits.of(client.root.transaction) : [];
    while (waiter) {
      const { on } = this.waits.blockerOf(waiter);
      if (chain.has(on)) return undefined;
      chain.add(on);
      const isFar = chain.size > 1 || this.waits.ahead(waiter);
      [waiter] = this.waits.of(on);
      if (!waiter && isFar) return on.begin.id;
    }
    return undefined;
  }

  #stopRuns(): boolean {
    if (this.#stops.size === 0) return false;
    const stops = [...this.#stops];
    this.#stops.clear();
    for (const [number, error] of stops) {
      const run = this.host.cache.get(number);
      if (run) this.host.deliver(run, { type: 'stop', error });
    }
    return true;
  }

  #wakeSteps(): boolean {
    const { waits, coalesced } = this;
    if (waits.due.size + coalesced.due.size === 0) return false;
    const byRun = new Multimap<CachedRun, number>();
    for (const due of [waits.due, coalesced.due] as Set<{ step: StepOfRun<CachedRun> }>[]) {
      for (const waiter of due) {
        if (this.#wakesLeft-- <= 0) break;
        byRun.add(waiter.step.run, waiter.step.node);
        due.delete(waiter);
      }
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
    const { cache } = this.host;
    const deadlocks = findDeadlocks(suspects, {
      edgesFrom: (run) => this.#edgesFrom(run, withConflicts),
      canAbort: (number) => cache.get(number)?.canAbort ?? 'no',
    });
    for (const { victim, cycle } of deadlocks) {
      const told = describeCycle(cycle, (number) => cache.get(number)?.id ?? String(number));
      this.stop(victim, { name: 'DeadlockError', message: `The run was aborted to end a deadlock: ${told}.` });
    }
  }

  *#edgesFrom(from: number, withConflicts: boolean): Iterable<WaitEdge> {
    const transaction = this.#policyLog.transactions.get(from);
    for (const waiter of transaction ? this.waits.of(transaction) : []) {
      const { on, site, brief } = this.waits.blockerOf(waiter);
      // It may have been freed. If it has not, it is looked at again when it asks.
      const { run, node } = waiter.step;
      const wakes = (event: Event) => event.type === 'unblocked' && event.nodes.includes(node);
      const isToAskAgain =
        run.hasPutOff(node) || run.lockClient?.isFreed(node) === true || this.host.cache.reloader.has(run, wakes);
      if (!brief && !isToAskAgain) yield { from, to: on.begin.run, site };
    }
    if (withConflicts) yield* this.conflicts.edgesFrom(from);
  }
}
