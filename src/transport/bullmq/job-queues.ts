import { Queue, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { TICK_MS, type Job } from '../remote/broker.js';
import type { Connections } from './connections.js';

/** Nobody reads BullMQ's events. Its own limit on them is kept in Redis, where a flush resets it to 10,000. */
const JOBS_BETWEEN_TRIMS = 50;

/** BullMQ asks again at once when Redis answers with an error, as it does while a Cluster is down or a slot moves. */
class ThrottledWorker extends Worker<string> {
  protected override async moveToActive(token: string, name?: string) {
    try {
      return await super.moveToActive(token, name);
    } catch (error) {
      if (!this.closing) await this.delay(TICK_MS / 2);
      throw error;
    }
  }
}

/** BullMQ's queues, with its retries off: the coordinator owns those. A job is removed as soon as it is taken up. */
export class JobQueues {
  readonly #queues = new Map<string, { queue: Queue<string>; added: number }>();
  readonly #workers: Worker<string>[] = [];
  #workerConnection: Redis | undefined;

  constructor(
    private readonly prefix: string,
    private readonly connection: Redis,
    private readonly connections: Connections,
    private readonly failed: (error: unknown) => void,
  ) {}

  async enqueue(name: string, { id, body }: Job): Promise<void> {
    // A new queue would wait for the connection, and jobs would pile up behind it.
    if (this.connection.status !== 'ready') return;
    const entry = this.#entry(name);
    const trim = entry.added++ % JOBS_BETWEEN_TRIMS === 0;
    await entry.queue.add('tasks', body, { jobId: id });
    if (trim) await entry.queue.trimEvents(0);
  }

  /** Searches from the end that workers take from, so that a long queue costs nothing. `getJobState` reads it all. */
  async isWaiting(name: string, jobId: string): Promise<boolean> {
    return (await this.connection.lpos(this.#entry(name).queue.toKey('wait'), jobId, 'RANK', -1)) !== null;
  }

  async discard(name: string): Promise<void> {
    if (this.connection.status === 'ready') await this.#queues.get(name)?.queue.drain();
  }

  consume(name: string, take: (body: string) => Promise<void>): void {
    const worker = new ThrottledWorker(name, (job) => take(job.data), {
      connection: (this.#workerConnection ??= this.connections.open('waiting')),
      ...this.#shared,
      removeOnComplete: { count: 0 },
      removeOnFail: { count: 0 },
      maxStalledCount: 0,
      // Short, because BullMQ's timers for these outlive a `close` while Redis is down.
      drainDelay: 2,
      runRetryDelay: 250,
    });
    this.#workers.push(worker.on('error', this.failed));
  }

  stopConsuming(): void {
    for (const worker of this.#workers) worker.pause(true).catch(() => undefined);
  }

  async close(): Promise<void> {
    this.connections.stopCopies();
    const closing = [
      ...this.#workers.map((worker) => worker.close(true)),
      ...[...this.#queues.values()].map(({ queue }) => queue.close()),
    ];
    await Promise.allSettled(closing);
  }

  /**
   * The version check needs INFO, which an ACL may forbid, and a queue or worker whose check fails stays broken. It
   * also prints its warning about eviction to the console, once for each connection.
   */
  get #shared(): { prefix: string; skipVersionCheck: true } {
    return { prefix: this.prefix, skipVersionCheck: true };
  }

  #entry(name: string): { queue: Queue<string>; added: number } {
    let entry = this.#queues.get(name);
    if (!entry) {
      const queue = new Queue<string>(name, { connection: this.connection, ...this.#shared });
      entry = { queue: queue.on('error', () => undefined), added: 0 };
      this.#queues.set(name, entry);
    }
    return entry;
  }
}
