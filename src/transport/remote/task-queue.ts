import type { Backlog } from '../../dispatch/backlog.js';
import type { BacklogItem, Route } from '../../dispatch/lane.js';
import type { Broker } from './broker.js';

const TASKS_A_JOB = 64;
/** Small, since nothing is known yet of what the workers have room for. */
const FIRST_JOB_SIZE = 2;
const CHARACTERS_A_JOB = 1_000_000;

interface Sent {
  readonly id: string;
  /** Its tasks that no worker has claimed. Empty once they have been recalled. */
  readonly places: Set<BacklogItem>;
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
  readonly #jobOf = new Map<BacklogItem, Sent>();
  /** In the order sent. */
  readonly #jobs = new Set<Sent>();
  /** Follows what workers find room for. What is in a job can no longer be overtaken, so it should be no more. */
  #jobSize = FIRST_JOB_SIZE;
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
    const job: Sent = { id, places: new Set(), claimed: 0, tooLarge: false, seen: false };
    let body = '';
    while (job.places.size < this.#jobSize && body.length < CHARACTERS_A_JOB) {
      const place = this.backlog.take(this.serves);
      if (!place) break;
      this.#jobOf.set(place, job);
      job.places.add(place);
      body += (body && ',') + JSON.stringify(place.task);
    }
    if (job.places.size === 0) return false;
    this.#jobs.add(job);
    this.broker.enqueue(this.name, { id, body: `[${body}]` });
    return true;
  }

  /** Stops looking after a task, and returns whether it was here. Its job may still deliver it. */
  remove(place: BacklogItem, why: 'claimed' | 'spare' | 'ended'): boolean {
    const job = this.#jobOf.get(place);
    if (!job) return false;
    this.#jobOf.delete(place);
    job.places.delete(place);
    if (why === 'claimed') job.claimed++;
    else if (why === 'spare') job.tooLarge = true;
    if (job.places.size > 0) return true;
    this.#jobs.delete(job);
    const size = job.tooLarge ? job.claimed : Math.max(this.#jobSize, 2 * job.claimed);
    this.#jobSize = Math.max(1, Math.min(size, TASKS_A_JOB));
    return true;
  }

  /** A worker has taken a job. If the oldest was recalled, that was it, and none of its tasks is left to say so. */
  noteProgress(): void {
    const [oldest] = this.#jobs;
    if (oldest?.places.size === 0) this.#jobs.delete(oldest);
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

  #recall({ places }: Sent): void {
    for (const place of places) {
      this.#jobOf.delete(place);
      this.backlog.putBack(place);
    }
    places.clear();
  }
}
