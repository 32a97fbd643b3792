// What a Sentinel set and a Cluster have in common: several servers, their logins, and the ways to depose a master.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { describe, vi } from 'vitest';
import { absorbErrors } from '../../src/transport/bullmq/connections.js';
import { makeCertificates, type Certificates } from './certificates.js';
import { spawnRedis, type RedisProcess } from './redis-process.js';
import { freePort } from './redis.js';

export const host = '127.0.0.1';
export const ADMIN_PASSWORD = 'admin-secret';
/** The login of the user that `acl` sets up. Its password needs escaping in a URL. */
export const APP = { username: 'app', password: 'hunter2@/+' };

export interface Security {
  /** Every port speaks only TLS, and wants a certificate from its clients. */
  tls?: boolean;
  /** The rights of the user `APP`. With it, the default user needs a password too. */
  acl?: string;
  /** Its rights on the Sentinels, if they differ. */
  sentinelAcl?: string;
}

export interface FailOver {
  /** What happens to the master first. `spare` leaves it running, in the belief that it still leads. Default `kill`. */
  by?: 'kill' | 'freeze' | 'spare';
}

/** `describe`, for tests that start several servers. These find each other on loopback, so a container will not do. */
export function describeWithRedisNodes(name: string, body: () => void) {
  if (spawnSync('redis-server', ['--version']).status === 0) describe(name, body);
  else describe.skip(`${name} (needs redis-server 7 on the PATH)`, body);
}

export const eventually = <T>(condition: () => Promise<T>) =>
  vi.waitUntil(() => condition().catch(() => undefined), { timeout: 60_000, interval: 20 });

export class RedisNode {
  readonly id = randomBytes(20).toString('hex');
  readonly dir: string;
  #process: Promise<RedisProcess> | undefined;
  #client: Redis | undefined;
  #frozen = false;
  #args: string[] = [];

  constructor(
    readonly port: number,
    private readonly group: NodeGroup,
  ) {
    mkdirSync((this.dir = join(group.dir, this.id)));
  }

  get address(): string {
    return `${host}:${this.port}`;
  }

  get answers(): boolean {
    return this.#process !== undefined && !this.#frozen;
  }

  launch(config: string[], ...flags: string[]): Promise<void> {
    const { certificates: tls, security } = this.group;
    const lines = [`bind ${host}`, `dir "${this.dir}"`];
    if (tls) {
      lines.push('port 0', `tls-port ${this.port}`, 'tls-replication yes', 'tls-cluster yes');
      lines.push(`tls-ca-cert-file "${tls.ca}"`, `tls-cert-file "${tls.cert}"`, `tls-key-file "${tls.key}"`);
    } else lines.push(`port ${this.port}`);
    if (security.acl) {
      const rights = (flags.includes('--sentinel') && security.sentinelAcl) || security.acl;
      lines.push(`requirepass ${ADMIN_PASSWORD}`, `user ${APP.username} on >${APP.password} ${rights}`);
    }
    const file = join(this.dir, 'redis.conf');
    writeFileSync(file, [...lines, ...config, ''].join('\n'));
    this.#args = [file, ...flags];
    return this.revive();
  }

  /** Launches a server that holds data, and keeps none of it on disk. */
  launchServer(...config: string[]): Promise<void> {
    const login = this.group.security.acl ? [`masterauth ${ADMIN_PASSWORD}`] : [];
    return this.launch(['save ""', 'repl-diskless-sync-delay 0', 'repl-diskless-load swapdb', ...login, ...config]);
  }

  /** Runs one command with all rights. The connection is kept, since tests poll and a TLS handshake is dear. */
  call(command: string, ...args: (string | number)[]): Promise<any> {
    if (!this.#client || this.#client.status === 'end') {
      const login = { password: this.group.security.acl && ADMIN_PASSWORD, tls: this.group.tls };
      // A Sentinel cuts the clients of a server whose role it changes.
      const retryStrategy = (tries: number) => (tries < 3 ? 10 : null);
      const options = { host, port: this.port, protocol: 2 as const, enableReadyCheck: false, retryStrategy };
      this.#client = absorbErrors(new Redis({ ...options, ...login }));
    }
    return this.#client.call(command, ...args);
  }

  async kill(): Promise<void> {
    this.#client?.disconnect();
    this.#client = undefined;
    const process = this.#process;
    this.#process = undefined;
    this.#frozen = false;
    await (await process?.catch(() => undefined))?.kill();
  }

  async freeze(): Promise<void> {
    this.#frozen = true;
    (await this.#process)?.signal('SIGSTOP');
  }

  /** Thaws it, or starts it again. */
  async revive(): Promise<void> {
    if (this.group.isClosed) throw new Error('These servers have been closed.');
    (await (this.#process ??= spawnRedis(this.#args))).signal('SIGCONT');
    this.#frozen = false;
  }

  async depose({ by = 'kill' }: FailOver): Promise<void> {
    if (by !== 'spare') await this[by]();
  }

  /** Resolves once this replica has all that its master has taken so far. */
  async catchUpWith(master: RedisNode): Promise<void> {
    const offsetOf = async (node: RedisNode) => Number(/master_repl_offset:(\d+)/.exec(await node.call('INFO'))?.[1]);
    const link = new RegExp(`master_port:${master.port}\\s+master_link_status:up`);
    await eventually(async () => link.test(await this.call('INFO', 'replication')));
    const offset = await offsetOf(master);
    await eventually(async () => (await offsetOf(this)) >= offset);
  }

  /** This replica keeps what it has, and gets nothing more until `restoreReplication`. */
  async cutReplication(): Promise<void> {
    await this.call('CONFIG', 'SET', 'masteruser', 'nobody', 'masterauth', 'wrong');
    await this.call('CLIENT', 'KILL', 'TYPE', 'master');
  }

  async restoreReplication(): Promise<void> {
    await this.call('CONFIG', 'SET', 'masteruser', '', 'masterauth', this.group.security.acl ? ADMIN_PASSWORD : '');
  }
}

export class NodeGroup {
  readonly nodes: RedisNode[] = [];
  isClosed = false;
  readonly #ports = new Set<number>();

  private constructor(
    readonly dir: string,
    readonly security: Security,
    readonly certificates: Certificates | undefined,
  ) {}

  /** Tries again if a launch fails, since another process can take a port between finding it free and binding it. */
  static async start<Made>(security: Security, make: (group: NodeGroup) => Promise<Made>): Promise<Made> {
    for (let tries = 1; ; tries++) {
      const dir = await mkdtemp(join(tmpdir(), 'amends-redis-'));
      const group = new NodeGroup(dir, security, security.tls ? await makeCertificates(dir) : undefined);
      try {
        return await make(group);
      } catch (error) {
        await group.close();
        if (tries === 3 || !String(error).includes('did not start')) throw error;
      }
    }
  }

  /** The `tls` option of a client. */
  get tls() {
    const files = this.certificates;
    return files && { ca: readFileSync(files.ca), cert: readFileSync(files.cert), key: readFileSync(files.key) };
  }

  async takePort(): Promise<number> {
    const port = await freePort();
    if (this.#ports.has(port)) return this.takePort();
    this.#ports.add(port);
    return port;
  }

  async add(count: number): Promise<RedisNode[]> {
    for (let made = 0; made < count; made++) this.nodes.push(new RedisNode(await this.takePort(), this));
    return this.nodes.slice(this.nodes.length - count);
  }

  /** With the login and the certificates that these servers want. */
  url(kind: '' | '+sentinel' | '+cluster', nodes: RedisNode[], path = ''): string {
    const { acl, tls } = this.security;
    const login = acl ? `${APP.username}:${encodeURIComponent(APP.password)}@` : '';
    const sentinelLogin = acl &&
      kind === '+sentinel' && { sentinelUsername: APP.username, sentinelPassword: APP.password };
    const query = Object.entries({ ...this.certificates, ...sentinelLogin })
      .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
      .join('&');
    const addresses = nodes.map(({ address }) => address).join(',');
    return `${tls ? 'rediss' : 'redis'}${kind}://${login}${addresses}${path}${query && `?${query}`}`;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all(this.nodes.map((node) => node.kill()));
    await rm(this.dir, { recursive: true, force: true });
  }
}

/** A Sentinel set or a Cluster. `prefix` (default `amends`) says which of a Cluster's masters is meant. */
export interface TestTopology {
  /** For the `redis` option and for `--redis`. */
  url: string;
  group: NodeGroup;
  master(prefix?: string): Promise<RedisNode>;
  /** From now on the master's writes reach no replica, so the next failover loses them. */
  cutReplication(prefix?: string): Promise<void>;
  /** Deposes the master, and resolves once its replica has taken over. */
  failOver(options?: FailOver & { prefix?: string }): Promise<void>;
  /** Brings deposed masters back as replicas, so that there can be another failover. */
  heal(): Promise<void>;
  close(): Promise<void>;
}

export interface TopologyOptions extends Security {
  /**
   * The servers notice a dead or frozen master and elect its successor themselves, which takes some seconds. By
   * default `failOver` orders the promotion, and a busy machine cannot cause one that the test did not ask for.
   */
  automatic?: boolean;
}
