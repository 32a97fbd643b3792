import { forEachInTurns, type Cancel, type Clock } from '../clock.js';
import type { Outcome } from '../core/facts.js';
import type { Task } from '../core/task.js';
import { Backlog } from '../dispatch/backlog.js';
import type { BacklogItem } from '../dispatch/lane.js';
import type { SiteLimits } from '../dispatch/site-limits.js';
import { present } from '../errors.js';
import type { Executor } from '../worker/executor.js';
import { lost, type Inbox, type Load, type Transport } from './transport.js';

/** A task that waits for a slot for between one and two of these is logged as queued. */
const LONG_WAIT_MS = 1000;

/** Runs handlers in the coordinator's own process. */
export class InProcessTransport implements Transport {
  readonly #backlog: Backlog;
  /** The tasks in the backlog, and how often each has been seen there. */
  readonly #waiting = new Map<string, { item: BacklogItem; ageTicks: number }>();
  /** Tasks whose claim is on its way to the disk, and whether each is still wanted. */
  readonly #claiming = new Map<string, boolean>();
  #inbox: Inbox | undefined;
  #free: number;
  #filling = false;
  #closing = false;
  #cancelWatch: Cancel | undefined;

  constructor(
    private readonly executor: Executor,
    private readonly clock: Clock,
    concurrency: number,
    limits?: SiteLimits,
  ) {
    this.#free = concurrency;
    this.#backlog = new Backlog(executor.catalog, clock, limits, () => this.#fill());
    executor.lendFrom({
      areExhausted: () => this.#free <= 0 && !this.#backlog.isEmpty,
      lend: () => this.#releaseSlot(),
      reclaim: () => this.#free--,
    });
  }

  get inbox(): Inbox {
    return present(this.#inbox, 'the inbox of a transport');
  }

  open(inbox: Inbox): Promise<void> {
    this.#inbox = inbox;
    this.executor.onProgress = (id, value) => inbox.progress(id, value);
    return this.#backlog.open(inbox);
  }

  resumed(): void {
    this.#backlog.resumed();
  }

  load(): Load {
    return { waiting: this.#backlog.waitingBySite() };
  }

  dispatch(task: Task): void {
    if (this.#closing) return this.inbox.report(task.id, { type: 'skipped' });
    const item = this.#backlog.add(task);
    this.#fill();
    if (item.stage !== 'waiting') return;
    this.#waiting.set(task.id, { item, ageTicks: 0 });
    this.#cancelWatch ??= this.#watchBacklog();
    if (item.lane.site.isCrowded) this.inbox.queued(task.id);
  }

  adopt(task: Task): void {
    this.#end(this.#backlog.adopt(task), lost('the process stopped before it answered'));
  }

  /** An adopted task ends at once. */
  isMissing(): boolean {
    return false;
  }

  abort(id: string): void {
    const item = this.#waiting.get(id)?.item;
    if (item) {
      this.#waiting.delete(id);
      this.#end(item, { type: 'skipped' });
    } else if (this.#claiming.has(id)) this.#claiming.set(id, false);
    else this.executor.abort(id);
  }

  async close(graceMs: number): Promise<void> {
    this.#closing = true;
    this.#cancelWatch?.();
    const withdrawn = forEachInTurns(this.clock, this.#waiting.keys(), (id) => this.abort(id));
    await Promise.all([withdrawn, this.executor.drain(graceMs)]);
  }

  #fill(): void {
    // A task can end as soon as it is claimed. The loop that is under way then takes the next, not a nested call.
    if (this.#filling || this.#closing) return;
    this.#filling = true;
    for (let item; this.#free > 0 && (item = this.#backlog.take());) this.#claim(item);
    this.#filling = false;
  }

  #claim(item: BacklogItem): void {
    const { id } = item.task;
    this.#free--;
    this.#waiting.delete(id);
    this.#backlog.claimed(item);
    const claim = { answered: false, noted: false };
    this.inbox.claim(id, 'embedded', (granted) => {
      claim.answered = true;
      const wanted = (!claim.noted || this.#claiming.get(id)) && !this.#closing;
      if (claim.noted) this.#claiming.delete(id);
      if (granted && wanted) return this.#start(item);
      if (granted) this.#end(item, { type: 'skipped' });
      else this.#backlog.end(item, 'skipped');
      this.#releaseSlot();
    });
    // Most claims are answered at once, and a map that every task passes through keeps the collector busy.
    claim.noted = !claim.answered;
    if (claim.noted) this.#claiming.set(id, true);
  }

  #start(item: BacklogItem): void {
    this.executor.start(item.task, (outcome, late) => {
      this.#end(item, outcome);
      if (!late) this.#releaseSlot();
    });
    this.#backlog.started(item);
  }

  #end(item: BacklogItem, outcome: Outcome): void {
    this.#backlog.end(item, outcome.type);
    this.inbox.report(item.task.id, outcome);
  }

  #releaseSlot(): void {
    this.#free++;
    this.#fill();
  }

  #watchBacklog(): Cancel {
    return this.clock.after(LONG_WAIT_MS, () => {
      this.#cancelWatch = this.#waiting.size > 0 ? this.#watchBacklog() : undefined;
      for (const [id, waiting] of this.#waiting) if (++waiting.ageTicks === 2) this.inbox.queued(id);
    });
  }
}
