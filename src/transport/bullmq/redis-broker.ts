import type { Redis } from 'ioredis';
import { checkPrefix } from '../../api/options.js';
import { atMost, systemClock } from '../../clock.js';
import { AmendsError } from '../../errors.js';
import { FROM_CLIENTS, FROM_WORKERS, TICK_MS, workerMailbox, type Broker, type Job } from '../remote/broker.js';
import type { Warn } from '../remote/messages.js';
import { ConnectionWatch } from './connection-watch.js';
import { Connections } from './connections.js';
import { startHeartbeat, type Heartbeat } from './heartbeat.js';
import { inspect } from './inspection.js';
import { JobQueues } from './job-queues.js';
import { readMailbox } from './mailbox-reader.js';
import { checkTarget, type CheckedTarget } from './redis-target.js';

/** The hash of the workers' heartbeat counters. Released workers write to it under this name. */
const HEARTBEATS_KEY = 'pulses';
const ANNOUNCEMENT_TTL_MS = 6 * TICK_MS;
const MAILBOX_TTL_MS = 60_000;
/** How long each of the two stages of closing may take. */
const CLOSE_TIMEOUT_MS = 500;

// The announcement is "<log id>/<epoch>". A coordinator may replace that of its own log, which only one can hold.
const ANNOUNCE = `
  local held = redis.call('GET', KEYS[1])
  if held and string.sub(held, 1, #ARGV[1]) ~= ARGV[1] then return 0 end
  redis.call('SET', KEYS[1], ARGV[1] .. ARGV[2], 'PX', ARGV[3])
  return 1`;
const WITHDRAW = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`;

const ignore = () => undefined;

/** The broker on Redis: BullMQ for jobs, a list for each mailbox, and two keys for signs of life. */
export class RedisBroker implements Broker {
  readonly #target: CheckedTarget;
  readonly #prefix: string;
  readonly #connections: Connections;
  readonly #redis: Redis;
  readonly #jobs: JobQueues;
  readonly #watch: ConnectionWatch;
  /** The mailboxes that have been written since their expiry was last set. */
  readonly #written = new Set<string>();
  readonly #stopsOfReaders: (() => void)[] = [];
  #heartbeat: Heartbeat | undefined;
  #consuming = true;
  #closing: Promise<void> | undefined;

  constructor(
    { redis, prefix = 'amends' }: { redis?: unknown; prefix?: unknown },
    private readonly warn: Warn,
  ) {
    this.#target = checkTarget(redis);
    // The braces keep all our keys in one slot of a cluster.
    this.#prefix = `{${checkPrefix(prefix)}}`;
    for (const warning of this.#target.warnings) warn(warning);
    this.#connections = new Connections(this.#target, this.#prefix);
    this.#redis = this.#connections.open('failFast');
    const inspectServer = () => inspect(this.#redis, this.#prefix, this.#target.topology?.kind === 'cluster');
    this.#watch = new ConnectionWatch(this.#redis, this.#connections.finder, inspectServer, warn);
    this.#jobs = new JobQueues(`${this.#prefix}:tasks`, this.#redis, this.#connections, this.#watch.failed);
  }

  connect(): Promise<void> {
    return this.#watch.firstTry;
  }

  post(mailbox: string, message: string): void {
    const key = this.#key(mailbox);
    this.#redis.rpush(key, message).catch(this.#watch.failed);
    // Reports wait for the next coordinator. Any other reader may be gone for good, or is told again.
    if (mailbox !== FROM_WORKERS) this.#expireSoon(key);
  }

  listen(mailbox: string, receive: (message: string) => void | Promise<void>): void {
    if (this.#closing) return;
    const stop = readMailbox(this.#connections.open('failFast'), {
      key: this.#key(mailbox),
      // A request that was refused could succeed if it came back later. Those still wanted are repeated.
      distrustAfterBreak: mailbox === FROM_CLIENTS,
      receive,
      failed: this.#watch.failed,
    });
    this.#stopsOfReaders.push(stop);
  }

  enqueue(queue: string, job: Job): void {
    if (!this.#closing) this.#jobs.enqueue(queue, job).catch(this.#watch.failed);
  }

  consume(queue: string, take: (body: string) => Promise<void>): void {
    // A task taken any sooner could outlast the coordinator's timeout for a silent worker.
    void Promise.resolve(this.#heartbeat?.started).then(() => {
      if (this.#consuming) this.#jobs.consume(queue, take);
    });
  }

  stopConsuming(): void {
    this.#consuming = false;
    this.#jobs.stopConsuming();
  }

  isWaiting(queue: string, jobId: string): Promise<boolean> {
    return this.#watch.over(this.#jobs.isWaiting(queue, jobId));
  }

  discard(queue: string): void {
    if (!this.#closing) this.#jobs.discard(queue).catch(ignore);
  }

  startHeartbeat(worker: string): void {
    this.#heartbeat = startHeartbeat({ target: this.#target, key: this.#key(HEARTBEATS_KEY), worker }, this.warn);
    this.#redis.hset(this.#key(HEARTBEATS_KEY), worker, 0).catch(this.#watch.failed);
  }

  async heartbeats(): Promise<Map<string, string>> {
    // A server that takes no writes, such as a new master that waits for a replica, shows every heartbeat standing still.
    // So the reading must fail with them. This write changes nothing, since its key never exists.
    const probe = this.#redis.set(this.#key('probe'), '', 'XX');
    const [counters] = await Promise.all([this.#redis.hgetall(this.#key(HEARTBEATS_KEY)), probe]);
    return new Map(Object.entries(counters));
  }

  forget(worker: string): void {
    this.#redis.hdel(this.#key(HEARTBEATS_KEY), worker).catch(ignore);
    this.#redis.del(this.#key(workerMailbox(worker))).catch(ignore);
  }

  async announce(logId: string, epoch: string): Promise<boolean> {
    const held = this.#redis.eval(ANNOUNCE, 1, this.#key('coordinator'), `${logId}/`, epoch, ANNOUNCEMENT_TTL_MS);
    return (await this.#watch.over(held)) === 1;
  }

  async coordinator(): Promise<string | undefined> {
    const announcement = await this.#redis.get(this.#key('coordinator')).catch((error: unknown) => {
      const cause = error instanceof Error && error.name === 'ReplyError' ? error : this.#watch.trouble;
      throw cause ? new AmendsError('UnavailableError', cause.message) : error;
    });
    return announcement?.split('/')[1];
  }

  withdraw(logId: string, epoch: string): void {
    this.#redis.eval(WITHDRAW, 1, this.#key('coordinator'), `${logId}/${epoch}`).catch(ignore);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#consuming = false;
    this.#watch.stop();
    for (const stop of this.#stopsOfReaders) stop();
    this.#heartbeat?.stop();
    this.#expireWritten();
    // Replies come in order, so that of the ping means that all before it has arrived.
    await atMost(systemClock, CLOSE_TIMEOUT_MS, this.#redis.ping());
    await atMost(systemClock, CLOSE_TIMEOUT_MS, this.#jobs.close());
    this.#connections.close();
  }

  /** Not with every message: a mailbox that is being read is gone again at once, and needs no expiry. */
  #expireSoon(key: string): void {
    if (this.#written.size === 0) setTimeout(() => this.#expireWritten(), TICK_MS).unref();
    this.#written.add(key);
  }

  #expireWritten(): void {
    for (const key of this.#written) this.#redis.pexpire(key, MAILBOX_TTL_MS).catch(ignore);
    this.#written.clear();
  }

  #key(name: string): string {
    return `${this.#prefix}:${name}`;
  }
}
