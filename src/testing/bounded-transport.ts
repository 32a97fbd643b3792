import type { Cancel, Clock } from '../clock.js';
import type { Task } from '../core/task.js';
import { present } from '../errors.js';
import { closesForGood, nextOpening, type WindowForm } from '../time/window.js';
import { InProcessTransport } from '../transport/in-process.js';
import type { Executor } from '../worker/executor.js';
import { handlerOf, type Call, type Calls } from './calls.js';
import type { RealTime } from './real-time.js';
import { MAX_ALLOWANCE_MS } from './time-skipping.js';

/** A child's task never times out, but a stub that stands in for the child, and hangs, must. */
const STUB_TIMEOUT_MS = 5 * 60_000;
const CONCURRENCY = 100;
const MAX_CALLS = 1000;
const SPARE_ATTEMPTS = 100;
/** For a handler that has been going round for longer than `MAX_ALLOWANCE_MS` in real time. */
const SPARE_SLOW_CALLS = 10;

/**
 * The engine retries some handlers for ever, and a test must end. Once a handler looks hopeless, its next task stays
 * unclaimed, as if no worker were up. The rest of the run goes on, so a deadline or a rival can still drop the step.
 */
export class BoundedTransport extends InProcessTransport {
  /** By task id, with the last call that was made. */
  readonly withheld = new Map<string, { last: Call; cancelTimer: Cancel | undefined }>();
  /** When each handler went past its attempts, in real time. */
  readonly #overdueSince = new Map<string, number>();

  constructor(
    executor: Executor,
    private readonly virtualTime: Clock,
    private readonly realTime: RealTime,
    private readonly calls: Calls,
  ) {
    super(executor, virtualTime, CONCURRENCY);
  }

  /** A crash never leaves a real child in doubt, so its stand-in is asked again. */
  override adopt(task: Task): void {
    if (task.child === undefined) super.adopt(task);
    else this.dispatch(task);
  }

  override dispatch(given: Task): void {
    const task = given.child === undefined ? given : { ...given, timeout: STUB_TIMEOUT_MS };
    const last = this.calls.latest(this.calls.stepOf(task), task.handler);
    if (!last || !this.#isHopeless(task, last)) return super.dispatch(task);
    const { id, window } = task;
    const end = window && closesForGood(window) ? lastClosing(window, this.virtualTime.now()) : undefined;
    const cancelTimer = end === undefined ? undefined : this.virtualTime.at(end, () => this.abort(id));
    this.withheld.set(id, { last, cancelTimer });
  }

  override abort(id: string): void {
    this.withheld.get(id)?.cancelTimer?.();
    if (this.withheld.delete(id)) this.inbox.report(id, { type: 'skipped' });
    else super.abort(id);
  }

  #isHopeless(task: Task, last: Call): boolean {
    const { step, number } = last;
    const { attempts } = present(step.code, 'the code of a step').retry;
    if (number >= MAX_CALLS || task.attempt > attempts + SPARE_ATTEMPTS) return true;
    if (number < attempts) return false;
    const now = this.realTime.now();
    const since = this.#overdueSince.get(handlerOf(last)) ?? now;
    this.#overdueSince.set(handlerOf(last), since);
    return number >= attempts + SPARE_SLOW_CALLS && now - since > MAX_ALLOWANCE_MS;
  }
}

/** The moment from which a window that closes for good never opens again. */
function lastClosing(window: WindowForm, now: number): number {
  let [open, gone] = [now, Date.UTC(10_000, 0)];
  while (gone - open > 1) {
    const middle = Math.floor((open + gone) / 2);
    if (nextOpening(window, middle) === undefined) gone = middle;
    else open = middle;
  }
  return gone;
}
