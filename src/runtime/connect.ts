import { checkOptionNames } from '../api/options.js';
import type { Client } from '../api/types.js';
import { systemClock as clock } from '../clock.js';
import type { Carrier } from '../rpc/carrier.js';
import { clientOf } from '../rpc/facade.js';
import type { Connection } from '../rpc/service.js';
import { misuseWarnerOf, SafeLogger, warnerOf, type Logger } from '../observability/logger.js';
import type { RedisTarget } from '../transport/bullmq/redis-target.js';
import { uniqueName } from '../unique.js';
import { strayOptions } from '../values/ignored-options.js';
import type { LogPlace } from './log-place.js';

export interface ConnectOptions {
  redis: RedisTarget;
  /** The same as the engine's. Default `amends`. */
  prefix?: string;
  /** Told of trouble, such as Redis being down. Without it nothing is printed. */
  logger?: Logger;
}

/** Reaches an engine in another process through its Redis. A request fails after 5 seconds without one. */
export async function connect(options: ConnectOptions): Promise<Client> {
  const connection = await connectToCoordinator(options);
  const warn = misuseWarnerOf(SafeLogger.of(options.logger));
  const close = (closeOptions?: unknown) => {
    // A client has no handlers, so it closes within any grace.
    for (const name of strayOptions(closeOptions, ['grace']))
      warn(`"${name}" is not an option of a client's close(), and is ignored.`);
    return connection.close();
  };
  return { ...clientOf(connection.service, warn), close };
}

export async function connectToCoordinator(options: ConnectOptions): Promise<Connection> {
  checkOptionNames(options, ['redis', 'prefix', 'logger'], 'connect()');
  const warn = warnerOf(SafeLogger.of(options.logger));
  const { RedisBroker } = await import('../transport/bullmq/redis-broker.js');
  const { RedisCarrier } = await import('../rpc/redis/carrier.js');
  const id = uniqueName();
  return openClient(new RedisCarrier({ id, broker: new RedisBroker(options, warn), clock, warn }), id);
}

/** Reaches the coordinator that holds a log, with no Redis. Resolves to `undefined` if none is taking requests. */
export async function connectToLog(place: LogPlace): Promise<Connection | undefined> {
  if ('url' in place) {
    const { PostgresCarrier, probeLog } = await import('../rpc/postgres/carrier.js');
    return (await probeLog(place)).state === 'served' ? openClient(new PostgresCarrier(place)) : undefined;
  }
  const { isListening, SocketCarrier } = await import('../rpc/socket/carrier.js');
  return (await isListening(place.dataDir)) ? openClient(new SocketCarrier(place.dataDir)) : undefined;
}

/** Loaded on demand, as the carriers are, since an embedded engine needs no client. */
async function openClient(carrier: Carrier, id = uniqueName()): Promise<Connection> {
  const { RpcClient } = await import('../rpc/client.js');
  return new RpcClient(carrier, { id, clock }).open();
}
