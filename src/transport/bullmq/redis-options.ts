import type { RedisOptions } from 'ioredis';
import { didYouMean } from '../../values/did-you-mean.js';
import { strayOptions } from '../../values/ignored-options.js';

export type SetUp = 'single' | 'sentinel' | 'cluster';

const ALL = ['single', 'sentinel', 'cluster'] as const;

/**
 * The set-ups in which each option of ioredis means something. Those that `Connections` overrules count as meaning
 * something, since the manual says so, and options that are shared with BullMQ must have some of them.
 */
const APPLIES: Readonly<Record<keyof RedisOptions, readonly SetUp[]>> = {
  host: ['single'],
  port: ['single'],
  path: ['single'],
  Connector: ['single'],
  sentinels: ['sentinel'],
  name: ['sentinel'],
  sentinelUsername: ['sentinel'],
  sentinelPassword: ['sentinel'],
  sentinelTLS: ['sentinel'],
  enableTLSForSentinelMode: ['sentinel'],
  updateSentinels: ['sentinel'],
  sentinelRetryStrategy: ['sentinel'],
  sentinelReconnectStrategy: ['sentinel'],
  preferredSlaves: ['sentinel'],
  role: ['sentinel'],
  sentinelCommandTimeout: ['sentinel'],
  natMap: ['sentinel', 'cluster'],
  sentinelMaxConnections: [],
  failoverDetector: [],
  db: ALL,
  username: ALL,
  password: ALL,
  tls: ALL,
  family: ALL,
  keyPrefix: ALL,
  showFriendlyErrorStack: ALL,
  retryStrategy: ALL,
  commandTimeout: ALL,
  blockingTimeout: ALL,
  blockingTimeoutGrace: ALL,
  socketTimeout: ALL,
  connectTimeout: ALL,
  disconnectTimeout: ALL,
  keepAlive: ALL,
  noDelay: ALL,
  connectionName: ALL,
  disableClientInfo: ALL,
  clientInfoTag: ALL,
  autoResubscribe: ALL,
  autoResendUnfulfilledCommands: ALL,
  reconnectOnError: ALL,
  readOnly: ALL,
  stringNumbers: ALL,
  protocol: ALL,
  replyMapping: ALL,
  maintNotifications: ALL,
  maintEndpointType: ALL,
  maintRelaxedCommandTimeout: ALL,
  maintRelaxedSocketTimeout: ALL,
  monitor: ALL,
  maxRetriesPerRequest: ALL,
  maxLoadingRetryTime: ALL,
  enableAutoPipelining: ALL,
  autoPipeliningIgnoredCommands: ALL,
  offlineQueue: ALL,
  commandQueue: ALL,
  enableOfflineQueue: ALL,
  enableReadyCheck: ALL,
  lazyConnect: ALL,
  scripts: ALL,
  himportFieldsets: ALL,
};
const KNOWN = [...Object.keys(APPLIES), 'cluster'];

/** The options that say which data is reached, and how safely, with what other clients call them. */
const ALIASES = {
  host: [
    'hostname',
    'hosts',
    'address',
    'addr',
    'server',
    'endpoint',
    'uri',
    'connectionString',
    'connection',
    'redis',
    'socket',
  ],
  port: [],
  path: ['socketPath', 'unixSocket'],
  db: ['database', 'dbIndex', 'databaseIndex'],
  username: ['user'],
  password: ['pass', 'auth', 'auth_pass'],
  tls: ['ssl', 'secure', 'useTLS', 'useSSL', 'enableTLS', 'tlsOptions', 'ca', 'cert', 'servername'],
  sentinels: [],
  sentinelTLS: ['sentinelSSL'],
  cluster: [],
} satisfies Partial<Record<keyof RedisOptions | 'cluster', string[]>>;

/** What ioredis uses where it is given nothing. */
const DEFAULTS: Record<string, unknown[]> = { host: ['localhost'], port: [6379, '6379'], username: ['default'] };

const SET_UPS = { single: 'a single server', sentinel: 'Sentinel', cluster: 'a Cluster' };

/**
 * Finds the options that would be ignored. It is `unsafe` to ignore one if the connection would then go to another
 * server or database, as another user, or in plain text. No value is repeated, since any may be a password.
 */
export function reviewOptions(given: object, setUp: SetUp): { unsafe: string[]; warnings: string[] } {
  const options: Record<string, unknown> = { ...given };
  const unsafe: string[] = [];
  const warnings: string[] = [];
  for (const name of strayOptions(options, KNOWN)) {
    const meant = meantBy(name);
    if (name === 'prefix' && options[name]) unsafe.push('"prefix", which belongs beside "redis" and not inside it');
    else if (meant && changes(options, name, meant))
      unsafe.push(`"${name}", which ioredis would ignore (use "${meant}")`);
    else warnings.push(`"${name}" is not an option of "redis", and is ignored.${didYouMean(name, KNOWN)}`);
  }
  for (const [name, setUps] of Object.entries(APPLIES)) {
    if (options[name] && !setUps.includes(setUp))
      warnings.push(`"${name}" of "redis" is ignored with ${SET_UPS[setUp]}.`);
  }
  if (setUp === 'single' && options.path && (options.host || options.port)) {
    warnings.push('"host" and "port" of "redis" are ignored, since it has a "path".');
  }
  if (setUp === 'sentinel' && options.role && options.role !== 'master') {
    warnings.push('"role" of "redis" is ignored. Only the master is used.');
  }
  if (setUp === 'sentinel' && options.enableTLSForSentinelMode && !options.tls) {
    unsafe.push('"enableTLSForSentinelMode", which does nothing without "tls"');
  }
  // ioredis would stay in database 0.
  if (options.db && Number.isNaN(Number.parseInt(options.db as string))) unsafe.push('a "db" that is not a number');
  return { unsafe, warnings };
}

function meantBy(name: string): string | undefined {
  const isSame = (alias: string) => alias.toLowerCase() === name.toLowerCase();
  const entries: [string, string[]][] = Object.entries(ALIASES);
  const byAlias = entries.find(([, aliases]) => aliases.some(isSame));
  return (byAlias ?? entries.find(([option]) => didYouMean(name, [option]) !== ''))?.[0];
}

/** Options that serve two clients may say the same thing in the words of each. */
function changes(options: Record<string, unknown>, name: string, meant: string): boolean {
  const value = options[name];
  if (meant === 'db') return Number(value) !== Number(options.db ?? 0);
  const isLost = (given: unknown, option: string) => !!given && !options[option] && !DEFAULTS[option]?.includes(given);
  // The "socket" of node-redis holds its address and its TLS, and also settings that do no harm.
  if (name === 'socket' && value && typeof value === 'object') {
    return ['host', 'port', 'path', 'tls'].some((part) => isLost(Reflect.get(value, part), part));
  }
  return isLost(value, meant) && !(meant === 'host' && (options.path || options.sentinels || options.cluster));
}
