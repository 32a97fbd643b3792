import { systemClock } from '../clock.js';
import type { Catalog } from '../plan/catalog.js';
import { uniqueName } from '../unique.js';
import type { Execution } from './execution.js';
import { awaitUnderName, runWaits, type RunWait } from './run-waits.js';

const CHECK_MS = 50;
/** After a loan, since the handlers that got the slots are likely to await runs too. */
const QUICK_CHECK_MS = 2;
/** A promise may be awaited long after it was made, or be given up, so all waits are traced again now and then. */
const MIN_RETRACE_MS = 1000;
/** A trace takes some microseconds, so this keeps retracing to about a hundredth of the time. */
const RETRACE_MS_PER_WAIT = 0.5;
const STALL_MS = 3000;
const MAX_STEPS_NAMED = 3;

/** The room for handlers in one process. */
export interface Slots {
  /** None is free, and tasks may be waiting for one. */
  areExhausted(): boolean;
  lend(): void;
  /** At once, even if none is free: the handler may hold what those in the slots are waiting for. */
  reclaim(): void;
}

/**
 * A handler that awaits the result of a run lends its slot meanwhile, or enough of them would leave none for the runs that
 * they await. Nothing is looked at until a handler has lasted from one check to the next.
 */
export class SlotLender {
  /** The executions that a trace can name, both ways. */
  readonly #names = new Map<Execution, string>();
  readonly #named = new Map<string, Execution>();
  /** The executions whose slot is lent, each with what it awaits. */
  readonly #lenders = new Map<Execution, Set<RunWait>>();
  readonly #lenderOf = new WeakMap<RunWait, Execution>();
  #isWatching = false;
  #oldest: Execution | undefined;
  /** The waits up to this one have been traced. */
  #tracedUpTo = 0;
  #retraceInMs = MIN_RETRACE_MS;
  /** For how long the slots have been exhausted with no handler ending or lending. */
  #stalledMs = 0;
  #hasWarnedOfStall = false;

  /** `executing` is in the order of starting. `warn` says each message once. */
  constructor(
    private readonly executing: ReadonlyMap<string, Execution>,
    private readonly slots: Slots,
    private readonly catalog: Catalog,
    private readonly warn: ((message: string) => void) | undefined,
  ) {}

  started(): void {
    if (this.#isWatching) return;
    this.#isWatching = true;
    this.#checkAfter(CHECK_MS);
  }

  /** Call it before the execution's slot is released. */
  ended(execution: Execution): void {
    this.#stalledMs = 0;
    const name = this.#names.size === 0 ? undefined : this.#names.get(execution);
    if (name === undefined) return;
    this.#names.delete(execution);
    this.#named.delete(name);
    for (const wait of this.#lenders.get(execution) ?? []) this.#assign(wait, undefined);
  }

  #checkAfter(delayMs: number): void {
    systemClock.after(delayMs, () => void this.#check(delayMs), { background: true });
  }

  async #check(elapsedMs: number): Promise<void> {
    const [oldest] = this.executing.values();
    const hasLasted = oldest === this.#oldest;
    this.#oldest = oldest;
    this.#isWatching = oldest !== undefined;
    if (!oldest) return;
    let hasLent = false;
    if (hasLasted && runWaits.count > oldest.runWaitsBefore) {
      const traces = await this.#trace(this.#waitsToTrace(oldest.runWaitsBefore, elapsedMs));
      const lentBefore = this.#lenders.size;
      // Here and not in a wait's own microtask, or a handler that gets a slot would inherit the lender's async context.
      for (const [wait, name] of traces) if (runWaits.open.has(wait.serial)) this.#assign(wait, this.#named.get(name));
      hasLent = this.#lenders.size > lentBefore;
      this.#stalledMs = !hasLent && this.slots.areExhausted() ? this.#stalledMs + elapsedMs : 0;
      if (this.#stalledMs >= STALL_MS) this.#warnOfStall();
    }
    this.#checkAfter(hasLent ? QUICK_CHECK_MS : CHECK_MS);
  }

  /** Those up to `before` are older than every handler. */
  #waitsToTrace(before: number, elapsedMs: number): RunWait[] {
    const { open, count } = runWaits;
    const waits: RunWait[] = [];
    if ((this.#retraceInMs -= elapsedMs) <= 0) {
      for (const [serial, wait] of open) if (serial > before) waits.push(wait);
      this.#retraceInMs = Math.max(MIN_RETRACE_MS, waits.length * RETRACE_MS_PER_WAIT);
    } else {
      for (let serial = Math.max(before, this.#tracedUpTo) + 1; serial <= count; serial++) {
        const wait = open.get(serial);
        if (wait) waits.push(wait);
      }
    }
    this.#tracedUpTo = count;
    return waits;
  }

  /** Gives each wait's outermost awaiter, which bears the name of an execution if it is a handler that waits. */
  async #trace(waits: readonly RunWait[]): Promise<Map<RunWait, string>> {
    const traces = new Map<RunWait, string>();
    if (waits.length === 0) return traces;
    for (const execution of this.executing.values()) {
      if (this.#names.has(execution) || !execution.answered) continue;
      const name = uniqueName();
      this.#names.set(execution, name);
      this.#named.set(name, execution);
      awaitUnderName(name, execution.answered);
    }
    for (const wait of waits) wait.wake((awaiters) => traces.set(wait, awaiters.at(-1) ?? ''));
    // Behind the microtasks in which the waits answer.
    await Promise.resolve();
    return traces;
  }

  #assign(wait: RunWait, awaiter: Execution | undefined): void {
    const before = this.#lenderOf.get(wait);
    if (before === awaiter) return;
    if (before) this.#removeWait(before, wait);
    if (awaiter) this.#addWait(awaiter, wait);
  }

  #addWait(execution: Execution, wait: RunWait): void {
    this.#lenderOf.set(wait, execution);
    wait.onEnd = () => this.#assign(wait, undefined);
    const waits = this.#lenders.get(execution);
    if (waits) return void waits.add(wait);
    this.#lenders.set(execution, new Set([wait]));
    this.#warnOfWhatIsKept(execution);
    this.slots.lend();
  }

  #removeWait(execution: Execution, wait: RunWait): void {
    this.#lenderOf.delete(wait);
    const waits = this.#lenders.get(execution);
    waits?.delete(wait);
    if (waits?.size !== 0) return;
    this.#lenders.delete(execution);
    this.slots.reclaim();
  }

  /** What a site or a domain has granted is not ours to lend. */
  #warnOfWhatIsKept(execution: Execution): void {
    const { site } = execution.code;
    const domains = this.catalog.get(execution.task.plan)?.domains ?? [];
    const kept = [
      ...(site === undefined ? [] : [`its place in any limit of the site "${site}" and any connection to it`]),
      ...domains.map(({ name }) => `its run's turn in the domain "${name}"`),
    ];
    if (kept.length === 0) return;
    this.warn?.(
      `The handler of ${this.#describe(execution)} awaits the result of a run. Meanwhile it keeps ${kept.join(', and ')}. ` +
        'If the awaited run needs the same, neither moves until the handler times out. Start that run with step.child() instead.',
    );
  }

  #warnOfStall(): void {
    if (this.#hasWarnedOfStall) return;
    this.#hasWarnedOfStall = true;
    const holders = [...this.executing.values()].filter((execution) => !this.#lenders.has(execution));
    const steps = [...new Set(holders.map((execution) => this.#describe(execution)))].slice(0, MAX_STEPS_NAMED);
    this.warn?.(
      `Handlers of ${steps.join(', ')} have held every slot of this process for ${STALL_MS / 1000} seconds. If they wait ` +
        'for other runs, those cannot move until the handlers time out: await run.result() directly, which lends the ' +
        'slot, or use step.child(). If they are only slow, a higher "concurrency" lets other tasks start.',
    );
  }

  #describe({ name, task }: Execution): string {
    return `"${name}" in "${this.catalog.get(task.plan)?.name}"`;
  }
}
