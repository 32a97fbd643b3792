import type { Backlog } from '../../dispatch/backlog.js';
import type { BacklogItem, Route } from '../../dispatch/lane.js';
import type { Broker } from './broker.js';
import { FirstReleaseJobWriter, FrameJobWriter, Unsendable, type JobWriter } from './job-body.js';
import type { LargeValues } from './large-values.js';

const MAX_JOB_TASKS = 64;
/** Small, since nothing is known yet of what the workers have room for. */
const FIRST_JOB_TASKS = 2;
/** Only a task for the first release can be larger, and it goes alone. */
const MAX_JOB_BYTES = 1024 * 1024;

/** What all the queues of a coordinator share. */
export interface QueueContext {
  backlog: Backlog;
  broker: Broker;
  large: LargeValues;
  nextJobId(): string;
  /** It must end the task, which has been let out of the backlog. */
  cannotSend(item: BacklogItem, why: Unsendable): void;
}

interface Draft {
  readonly writer: JobWriter;
  readonly items: Set<BacklogItem>;
}

interface SentJob {
  readonly id: string;
  /** Its tasks that no worker has claimed. Empty once they have been recalled. */
  readonly items: Set<BacklogItem>;
  claimed: number;
  /** A worker had no room for some of it. */
  tooLarge: boolean;
  /** It was already there at the last audit. */
  seen: boolean;
}

/**
 * One of the broker's queues, and the jobs that are out in it: about one for each worker. A lone task leaves at once,
 * and under load the tasks that wait for a job leave together, which spreads its cost. Sending a task twice is
 * harmless, so whatever may have been lost simply goes back to the backlog.
 */
export class TaskQueue {
  workers = 0;
  #firstReleaseWorkers = 0;
  readonly #jobOf = new Map<BacklogItem, SentJob>();
  /** In the order sent. */
  readonly #jobs = new Set<SentJob>();
  /** Follows what workers find room for. What is in a job can no longer be overtaken, so it should be no more. */
  #jobSize = FIRST_JOB_TASKS;
  #auditing = false;

  constructor(
    readonly name: string,
    private readonly serves: (route: Route) => boolean,
    private readonly context: QueueContext,
  ) {}

  get hasRoom(): boolean {
    return this.#jobs.size <= this.workers;
  }

  /** Jobs out for each worker. */
  get load(): number {
    return this.#jobs.size / this.workers;
  }

  addWorker({ takesFrames }: { takesFrames: boolean }): void {
    this.workers++;
    if (takesFrames || this.#firstReleaseWorkers++ > 0) return;
    // It may already have taken a job that it could not read.
    for (const job of this.#jobs) this.#recall(job);
    this.#jobs.clear();
  }

  removeWorker({ takesFrames }: { takesFrames: boolean }): void {
    this.workers--;
    if (!takesFrames) this.#firstReleaseWorkers--;
  }

  /** Returns false if the backlog has nothing for these workers. */
  sendJob(): boolean {
    let draft = this.#newJob();
    let taken = 0;
    const unsendable: [BacklogItem, Unsendable][] = [];
    for (let isFull = false; !isFull && taken < this.#jobSize; taken++) {
      const item = this.context.backlog.take(this.serves);
      if (!item) break;
      try {
        isFull = !draft.writer.add(item.task, MAX_JOB_BYTES);
        if (isFull) {
          this.#enqueue(draft);
          draft = this.#newJob();
          draft.writer.add(item.task, MAX_JOB_BYTES);
        }
        draft.items.add(item);
      } catch (error) {
        if (!(error instanceof Unsendable)) throw error;
        unsendable.push([item, error]);
      }
      isFull ||= draft.writer.bytes >= MAX_JOB_BYTES;
    }
    this.#enqueue(draft);
    // Last, since the end of one task can withdraw others.
    for (const [item, why] of unsendable) this.context.cannotSend(item, why);
    return taken > 0;
  }

  /** Stops looking after a task, and returns whether it was here. Its job may still deliver it. */
  remove(item: BacklogItem, why: 'claimed' | 'spare' | 'ended'): boolean {
    const job = this.#jobOf.get(item);
    if (!job) return false;
    this.#jobOf.delete(item);
    job.items.delete(item);
    if (why === 'claimed') job.claimed++;
    else if (why === 'spare') job.tooLarge = true;
    if (job.items.size > 0) return true;
    this.#jobs.delete(job);
    const size = job.tooLarge ? job.claimed : Math.max(this.#jobSize, 2 * job.claimed);
    this.#jobSize = Math.max(1, Math.min(size, MAX_JOB_TASKS));
    return true;
  }

  /** A worker has taken a job. If the oldest was recalled, that was it, and none of its tasks is left to say so. */
  noteProgress(): void {
    const [oldest] = this.#jobs;
    if (oldest?.items.size === 0) this.#jobs.delete(oldest);
  }

  /**
   * Looks for jobs that have gone with tasks unclaimed. With `recall`, jobs that wait give up their tasks too, so that
   * busy workers keep neither a task nor its room at a site from idle ones.
   */
  async audit(recall: boolean): Promise<void> {
    if (this.#auditing) return;
    this.#auditing = true;
    try {
      for (const job of [...this.#jobs]) {
        const isGone = job.seen && !(await this.context.broker.isWaiting(this.name, job.id));
        if (isGone) this.#jobs.delete(job);
        if (isGone || (job.seen && recall)) this.#recall(job);
        job.seen = true;
      }
    } finally {
      this.#auditing = false;
    }
  }

  /** Its last worker has gone. */
  abandon(): void {
    for (const job of this.#jobs) this.#recall(job);
    this.#jobs.clear();
    this.context.broker.discard(this.name);
  }

  #newJob(): Draft {
    const writer = this.#firstReleaseWorkers > 0 ? new FirstReleaseJobWriter() : new FrameJobWriter(this.context.large);
    return { writer, items: new Set() };
  }

  #enqueue({ writer, items }: Draft): void {
    if (items.size === 0) return;
    const job: SentJob = { id: this.context.nextJobId(), items, claimed: 0, tooLarge: false, seen: false };
    for (const item of items) this.#jobOf.set(item, job);
    this.#jobs.add(job);
    this.context.broker.enqueue(this.name, { id: job.id, body: writer.body() });
  }

  #recall({ items }: SentJob): void {
    for (const item of items) {
      this.#jobOf.delete(item);
      this.context.backlog.putBack(item);
    }
    items.clear();
  }
}
