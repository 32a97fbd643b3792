import type { Redis, RedisOptions } from 'ioredis';
import { Problem, problemOf, withTlsHint } from './problem.js';
import { formatAddress, type Address } from './redis-url.js';

/** What one Sentinel, or one node of a Cluster, believes. */
export interface Report {
  master: Address;
  /** Of two reports, the one with the higher epoch is the newer. */
  epoch: number;
  /** Others who could be asked. */
  peers: Address[];
}

/** How one topology is asked for the master. */
export interface Discovery {
  /** What the servers that are asked are called, as in "the Sentinel". */
  title: string;
  login: Pick<RedisOptions, 'username' | 'password' | 'tls'>;
  ask(redis: Redis, address: Address): Promise<Report>;
}

/** A connection to a server that knows where the master is. It is of no use after its first failure. */
export class DiscoveryClient {
  /** Says more than the error of the command, which is only that the connection has closed. */
  #fault: Error | undefined;
  #hasAnswered = false;

  constructor(
    private readonly redis: Redis,
    private readonly address: Address,
    private readonly discovery: Discovery,
    private readonly natMap: RedisOptions['natMap'],
  ) {
    redis.on('error', (error: Error) => (this.#fault ??= error));
  }

  async ask(): Promise<Report | Problem> {
    try {
      const { master, epoch, peers } = await this.discovery.ask(this.redis, this.address);
      this.#hasAnswered = true;
      return { master: this.#translate(master), epoch, peers: peers.map((peer) => this.#translate(peer)) };
    } catch (error) {
      const who = `${this.discovery.title} at ${formatAddress(this.address)}`;
      const found = problemOf(this.#fault ?? error, who);
      const { message, isRefusal } = this.#hasAnswered ? found : withTlsHint(found, !!this.discovery.login.tls);
      return new Problem(isRefusal ? message.replace(/^t/, 'T') : `${who}: ${message}`, isRefusal);
    }
  }

  close(): void {
    this.redis.disconnect();
  }

  /** From the address that a server announces to the one that reaches it from here. */
  #translate(address: Address): Address {
    const { natMap } = this;
    const key = `${address.host}:${address.port}`;
    return (typeof natMap === 'function' ? natMap(key) : natMap?.[key]) ?? address;
  }
}
