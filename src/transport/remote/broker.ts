/** How often each party looks for what is overdue. Spans of time are counted in these ticks, not read off a clock. */
export const TICK_MS = 500;
/** Readings of the heartbeats that it takes every living worker to show up, even just after Redis has restarted. */
export const ROLL_CALL_READINGS = 4;

/** The mailboxes of the coordinator. Workers and clients have one each. */
export const FROM_WORKERS = 'reports';
export const FROM_CLIENTS = 'requests';

export const workerMailbox = (worker: string) => `worker:${worker}`;
export const clientMailbox = (client: string) => `client:${client}`;

export interface Job {
  id: string;
  body: string;
}

/**
 * What coordinator, workers and clients need of Redis. It promises nothing: a job or a message may be lost, doubled,
 * delayed or overtaken. Each party repeats what it has said until it is answered, and only a claim lets a task start.
 */
export interface Broker {
  /** Resolves once the first try to connect has ended, either way. Rejects if the server turns us away. */
  connect(): Promise<void>;

  post(mailbox: string, message: string): void;
  /** If `receive` returns a promise, the next message is taken once that has resolved. */
  listen(mailbox: string, receive: (message: string) => void | Promise<void>): void;

  enqueue(queue: string, job: Job): void;
  /** Takes one job at a time: the next once `take` has resolved. */
  consume(queue: string, take: (body: string) => Promise<void>): void;
  stopConsuming(): void;
  isWaiting(queue: string, jobId: string): Promise<boolean>;
  /** Drops the jobs that wait in a queue which nobody reads any more. */
  discard(queue: string): void;

  /** Changes this worker's heartbeat every tick until `close`, even while its event loop is blocked. */
  startHeartbeat(worker: string): void;
  heartbeats(): Promise<Map<string, string>>;
  /** Removes a worker's heartbeat and mailbox. */
  forget(worker: string): void;

  /** Says for a few ticks that this coordinator is up. Resolves to false if one with another log is. */
  announce(logId: string, epoch: string): Promise<boolean>;
  /** The epoch of the coordinator that is up. */
  coordinator(): Promise<string | undefined>;
  withdraw(logId: string, epoch: string): void;

  /** Gives what has been posted a moment to leave, and returns in bounded time. */
  close(): Promise<void>;
}
