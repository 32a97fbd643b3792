import { Redis, type RedisOptions } from 'ioredis';
import { clusterDiscovery } from './cluster.js';
import { DiscoveryClient, type Discovery } from './discovery-client.js';
import { connectorFor } from './master-connector.js';
import { MasterFinder } from './master-finder.js';
import { ReconnectBackoff } from './reconnect-backoff.js';
import type { Target } from './redis-target.js';
import type { Address } from './redis-url.js';
import { sentinelDiscovery } from './sentinel.js';
import { withServerName } from './server-name.js';

const DISCOVERY_TIMEOUT_MS = 3000;

/** What the transport relies on. These outrank the user's options, which are often shared with other clients. */
const REQUIRED = {
  lazyConnect: false,
  // Each party sets its own.
  retryStrategy: undefined,
  // After a failover the old master is still there, and only a new connection finds its successor.
  reconnectOnError: ({ message }) => /READONLY|^MOVED/.test(message),
  connectTimeout: 3000,
  disconnectTimeout: 200,
  // No command blocks for this long, so a connection that is silent for longer is dead.
  socketTimeout: 10_000,
  // A read that is given up on still takes a message from its mailbox.
  commandTimeout: undefined,
  blockingTimeout: undefined,
  autoResendUnfulfilledCommands: true,
  // It needs INFO, and prints a complaint on every connection where that is forbidden.
  enableReadyCheck: false,
  // A replica of a Cluster would answer reads, from the past.
  readOnly: false,
  stringNumbers: false,
  replyMapping: 'legacy',
  // These serve ioredis's own search for the master, which is not used.
  sentinelRetryStrategy: undefined,
  sentinelReconnectStrategy: undefined,
  preferredSlaves: undefined,
} satisfies RedisOptions;

/** Leaves out the options that are outranked anyway. They include the usual callbacks, which cannot go to a thread. */
export function forThread(target: Target): Target {
  const options = Object.fromEntries(Object.entries(target.options).filter(([name]) => !(name in REQUIRED)));
  return { ...target, options };
}

/** One party's connections to the server that holds its keys, wherever that is just now. Nothing else opens any. */
export class Connections {
  /** Only for Sentinel and Cluster. */
  readonly finder: MasterFinder | undefined;
  readonly #options: RedisOptions;
  readonly #opened: Redis[] = [];
  readonly #backoff = new ReconnectBackoff();
  #allowsCopies = true;

  constructor({ options, topology }: Target, hashTag: string) {
    if (topology) {
      const discovery = topology.kind === 'cluster' ? clusterDiscovery(options, hashTag) : sentinelDiscovery(options);
      this.finder = new MasterFinder(topology.seeds, (address) => openDiscoveryClient(address, discovery, options));
      this.finder.on('master', () => this.#backoff.reset());
      this.#options = { ...options, Connector: connectorFor(this.finder), maintNotifications: 'disabled' };
    } else this.#options = { ...options, tls: withServerName(options.tls, options.host) };
  }

  /**
   * `failFast`: while Redis is away, commands fail rather than pile up. What matters is said again by its sender.
   * `waiting`: commands wait for Redis to return, as BullMQ's workers require.
   */
  open(mode: 'failFast' | 'waiting'): Redis {
    const redis = new Redis({
      ...this.#options,
      ...REQUIRED,
      retryStrategy: () => this.#backoff.nextDelayMs(),
      maxRetriesPerRequest: mode === 'waiting' ? null : 0,
      enableOfflineQueue: mode === 'waiting',
    });
    this.#opened.push(redis);
    this.#guardCopies(redis);
    return absorbErrors(redis).on('error', (error: Error & { command?: { name: string } }) => {
      // It would carry on in database 0, which may be somebody else's.
      if (error.command?.name === 'select') redis.disconnect(true);
    });
  }

  /**
   * Each of BullMQ's workers blocks on a copy of its connection. If it is closed while it waits for Redis to return, it
   * takes the end of that copy for one more fault and connects again, which would keep the process alive for good.
   */
  stopCopies(): void {
    this.#allowsCopies = false;
  }

  close(): void {
    for (const redis of this.#opened) redis.disconnect();
    this.finder?.close();
  }

  #guardCopies(redis: Redis): void {
    const duplicate = redis.duplicate.bind(redis);
    redis.duplicate = (override?: RedisOptions) => {
      const copy = absorbErrors(duplicate(override));
      const connect = copy.connect.bind(copy);
      copy.connect = () => (this.#allowsCopies ? connect() : Promise.reject(new Error('Connection is closed.')));
      return copy;
    };
  }
}

function openDiscoveryClient(address: Address, discovery: Discovery, options: RedisOptions): DiscoveryClient {
  const redis = new Redis({
    ...address,
    ...discovery.login,
    tls: withServerName(discovery.login.tls, address.host),
    family: options.family,
    protocol: options.protocol,
    retryStrategy: null,
    enableReadyCheck: false,
    disableClientInfo: true,
    maintNotifications: 'disabled',
    commandTimeout: DISCOVERY_TIMEOUT_MS,
    disconnectTimeout: 0,
  });
  return new DiscoveryClient(absorbErrors(redis), address, discovery, options.natMap);
}

/**
 * Without a listener ioredis prints each failed reconnection. And it hears only a socket's first error, while one with
 * TLS can have a second, which would end the process.
 */
export function absorbErrors(redis: Redis): Redis {
  const ignore = () => undefined;
  return redis.on('error', ignore).on('connect', () => redis.stream.on('error', ignore));
}
