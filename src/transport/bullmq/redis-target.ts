import { readFileSync } from 'node:fs';
import { createSecureContext, type ConnectionOptions } from 'node:tls';
import type { RedisOptions } from 'ioredis';
import { AmendsError, messageOf } from '../../errors.js';
import { describeValue } from '../../plan/node.js';
import { reviewOptions } from './redis-options.js';
import { DEFAULT_PORTS, isPort, parseRedisUrl, TLS_FILES, type Address, type RedisUrl } from './redis-url.js';

/** A URL, or ioredis options. For a Cluster, `cluster` lists some of its nodes in place of `host` and `port`. */
export type RedisTarget = string | (RedisOptions & { cluster?: readonly { host: string; port?: number }[] });

/** A `RedisTarget` that has been checked. */
export interface Target {
  options: RedisOptions;
  /** Who to ask for the master's address. Without it, that is in the options. */
  topology?: { kind: 'sentinel' | 'cluster'; seeds: Address[] };
}

export interface CheckedTarget extends Target {
  /** Of options that are ignored, and safely so. */
  warnings: string[];
}

/** What other clients call a Cluster's nodes. */
const NODE_LISTS = ['nodes', 'startupNodes', 'rootNodes', 'clusters', 'redisOptions'];

/** Refuses what ioredis would misread, since it then falls back on localhost without a word. */
export function checkTarget(target: unknown): CheckedTarget {
  if (typeof target === 'string') return { ...checkOptions(optionsOf(parseRedisUrl(target))), warnings: [] };
  if (target instanceof URL) throw invalid('must be text, not a URL object. Pass its href');
  if (Array.isArray(target)) {
    throw invalid('must be a URL or ioredis options, but it is a list. For a Cluster, pass { cluster: nodes }');
  }
  if (typeof target !== 'object' || target === null) {
    throw invalid(`must be a URL or ioredis options, but it is ${describeValue(target)}`);
  }
  if ('duplicate' in target) {
    throw invalid('must be a URL or ioredis options, not a client: amends opens its own connections');
  }
  if ('url' in target) throw invalid('has a "url", which is not an option of ioredis. Pass the URL itself');
  const list = NODE_LISTS.find((name) => name in target);
  if (list) throw invalid(`has "${list}". For a Cluster, pass { cluster: nodes } with the other options beside it`);
  const checked = checkOptions(target);
  const { unsafe, warnings } = reviewOptions(target, checked.topology?.kind ?? 'single');
  if (unsafe.length > 0) throw invalid(`has ${unsafe.join(', and ')}`);
  return { ...checked, warnings };
}

function checkOptions({ cluster, sentinels, ...options }: Exclude<RedisTarget, string>): Target {
  if (options.keyPrefix) throw invalid('cannot have a keyPrefix. Use the "prefix" option');
  for (const tls of [options.tls, options.sentinelTLS]) if (tls && typeof tls === 'object') checkTls(tls);
  if (cluster !== undefined) {
    if (sentinels) throw invalid('cannot have both "cluster" and "sentinels"');
    if (options.db) throw invalid('cannot name a database, since a Cluster has only one');
    return { options, topology: { kind: 'cluster', seeds: checkSeeds(cluster, 'cluster', DEFAULT_PORTS.cluster) } };
  }
  if (!sentinels) return { options };
  if (!options.name) throw invalid('has "sentinels", so it needs the "name" of the master');
  return { options, topology: { kind: 'sentinel', seeds: checkSeeds(sentinels, 'sentinels', DEFAULT_PORTS.sentinel) } };
}

function checkSeeds(list: unknown, name: string, defaultPort: number): Address[] {
  const problem = () => invalid(`must have a list of one or more { host, port } as "${name}"`);
  if (!Array.isArray(list) || list.length === 0) throw problem();
  return list.map((seed: { host?: unknown; port?: unknown } | null) => {
    const port = Number(seed?.port ?? defaultPort);
    if (typeof seed?.host !== 'string' || seed.host === '' || !isPort(port)) throw problem();
    return { host: seed.host, port };
  });
}

function checkTls(tls: ConnectionOptions): void {
  if (!tls.cert !== !tls.key) throw invalid('needs both "cert" and "key" for TLS, or neither');
  try {
    createSecureContext(tls);
  } catch (error) {
    // Node's own message repeats a value of the wrong type, which may be the passphrase.
    const cause = error instanceof TypeError ? 'one has the wrong type' : messageOf(error);
    throw invalid(`has TLS settings that cannot be used: ${cause}`);
  }
}

function optionsOf(url: RedisUrl): Exclude<RedisTarget, string> {
  const { kind, addresses, username, password, name, db, parameters } = url;
  const { family = '0', connectionName, sentinelUsername, sentinelPassword } = parameters;
  const tls = url.tls ? tlsOf(parameters) : undefined;
  const options = { username, password, db, tls, connectionName, family: Number(family) };
  switch (kind) {
    case 'single':
      return { ...options, ...addresses[0] };
    case 'cluster':
      return { ...options, cluster: addresses };
    case 'sentinel':
      return { ...options, sentinels: addresses, name, sentinelUsername, sentinelPassword, sentinelTLS: tls };
  }
}

function tlsOf(parameters: RedisUrl['parameters']): ConnectionOptions {
  const tls: ConnectionOptions = { servername: parameters.servername };
  for (const name of TLS_FILES) {
    const path = parameters[name];
    if (path !== undefined) tls[name] = readPem(name, path);
  }
  return tls;
}

/** No error repeats the path, where somebody may have put the key itself. */
function readPem(name: string, path: string): string {
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    throw invalid(`names a file as "${name}" that cannot be read (${(error as NodeJS.ErrnoException).code})`);
  }
  if (!text.includes('-----BEGIN ')) throw invalid(`names a file as "${name}" that is not in PEM format`);
  return text;
}

function invalid(problem: string): AmendsError {
  return new AmendsError('InvalidOptionError', `"redis" ${problem}.`);
}
