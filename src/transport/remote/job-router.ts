import type { Clock } from '../../clock.js';
import type { Outcome } from '../../core/facts.js';
import type { Backlog } from '../../dispatch/backlog.js';
import type { BacklogItem } from '../../dispatch/lane.js';
import { PROTOCOL } from '../../rpc/frame.js';
import { queueOf, routesOf, type Capabilities } from './capabilities.js';
import { TaskQueue, type QueueContext } from './task-queue.js';

/** Offers the backlog to the living workers, through one queue for each set of capabilities. */
export class JobRouter {
  #queues: TaskQueue[] = [];
  /** A worker that is closing has none. */
  readonly #queueOf = new Map<string, { queue: TaskQueue; takesFrames: boolean } | undefined>();
  readonly #context: QueueContext;
  #jobs = 0;
  #sending = false;

  constructor(
    private readonly backlog: Backlog,
    private readonly options: Pick<QueueContext, 'broker' | 'large' | 'cannotSend'> & { clock: Clock; epoch: string },
  ) {
    this.#context = { ...options, backlog, nextJobId: () => `${options.epoch}-${++this.#jobs}` };
  }

  knows(worker: string): boolean {
    return this.#queueOf.has(worker);
  }

  addWorker(worker: string, capabilities: Capabilities): void {
    if (capabilities.plans.length === 0) {
      this.removeWorker(worker);
      this.#queueOf.set(worker, undefined);
    }
    if (this.knows(worker)) return;
    const name = queueOf(capabilities);
    let queue = this.#queues.find((other) => other.name === name);
    if (!queue) this.#queues.push((queue = new TaskQueue(name, routesOf(capabilities), this.#context)));
    const member = { queue, takesFrames: (capabilities.protocol ?? 1) >= PROTOCOL };
    queue.addWorker(member);
    this.#queueOf.set(worker, member);
    this.sendSoon();
  }

  removeWorker(worker: string): void {
    const member = this.#queueOf.get(worker);
    this.#queueOf.delete(worker);
    if (!member) return;
    const { queue } = member;
    queue.removeWorker(member);
    if (queue.workers > 0) return;
    this.#queues = this.#queues.filter((other) => other !== queue);
    queue.abandon();
    this.sendSoon();
  }

  /** A worker has claimed tasks or handed them back. */
  noteProgress(worker: string): void {
    this.#queueOf.get(worker)?.queue.noteProgress();
    this.sendSoon();
  }

  /** Whether an unclaimed task has room at its site. A job that was given up can offer one that has none. */
  claim(item: BacklogItem): boolean {
    return this.#remove(item, 'claimed') || this.backlog.takeOutOfTurn(item);
  }

  handBack(item: BacklogItem): void {
    if (this.#remove(item, 'spare')) this.backlog.putBack(item);
    this.sendSoon();
  }

  end(item: BacklogItem, outcome: Outcome['type']): void {
    this.#remove(item, 'ended');
    this.backlog.end(item, outcome);
    this.sendSoon();
  }

  audit(): void {
    const sendSoon = () => this.sendSoon();
    for (const queue of this.#queues) queue.audit(this.#queues.length > 1).then(sendSoon, sendSoon);
  }

  sendSoon(): void {
    if (this.#sending || this.backlog.isEmpty || !this.#queues.some(({ hasRoom }) => hasRoom)) return;
    this.#sending = true;
    this.options.clock.defer(() => {
      this.#sending = false;
      // A job at a time to each, the least busy first, so that workers who can run the same tasks share them.
      let queues = this.#queues.toSorted((a, b) => a.load - b.load);
      while (queues.length > 0) {
        queues = queues.filter((queue) => queue.hasRoom && queue.sendJob());
      }
    });
  }

  #remove(item: BacklogItem, why: Parameters<TaskQueue['remove']>[1]): boolean {
    return this.#queues.some((queue) => queue.remove(item, why));
  }
}
