import type { Backlog } from '../../dispatch/backlog.js';
import type { BacklogItem, Route } from '../../dispatch/lane.js';
import type { Broker } from './broker.js';

const MAX_JOB_TASKS = 64;
/** Small, since nothing is known yet of what the workers have room for. */
const FIRST_JOB_TASKS = 2;
const MAX_JOB_CHARACTERS = 1_000_000;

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
  readonly #jobOf = new Map<BacklogItem, SentJob>();
  /** In the order sent. */
  readonly #jobs = new Set<SentJob>();
  /** Follows what workers find room for. What is in a job can no longer be overtaken, so it should be no more. */
  #jobSize = FIRST_JOB_TASKS;
  #auditing = false;

  constructor(
    readonly name: string,
    private readonly serves: (route: Route) => boolean,
    private readonly backlog: Backlog,
    private readonly broker: Broker,
  ) {}

  get hasRoom(): boolean {
    return this.#jobs.size <= this.workers;
  }

  /** Jobs out for each worker. */
  get load(): number {
    return this.#jobs.size / this.workers;
  }

  /** Returns false if the backlog has nothing for these workers. */
  sendJob(id: string): boolean {
    const job: SentJob = { id, items: new Set(), claimed: 0, tooLarge: false, seen: false };
    let body = '';
    while (job.items.size < this.#jobSize && body.length < MAX_JOB_CHARACTERS) {
      const item = this.backlog.take(this.serves);
      if (!item) break;
      this.#jobOf.set(item, job);
      job.items.add(item);
      body += (body && ',') + JSON.stringify(item.task);
    }
    if (job.items.size === 0) return false;
    this.#jobs.add(job);
    this.broker.enqueue(this.name, { id, body: `[${body}]` });
    return true;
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
        const isGone = job.seen && !(await this.broker.isWaiting(this.name, job.id));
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
    this.broker.discard(this.name);
  }

  #recall({ items }: SentJob): void {
    for (const item of items) {
      this.#jobOf.delete(item);
      this.backlog.putBack(item);
    }
    items.clear();
  }
}
