import type { Redis, RedisOptions } from 'ioredis';
import { messageOf } from '../../errors.js';
import type { Discovery } from './discovery-client.js';
import { Problem } from './problem.js';
import { formatAddress } from './redis-url.js';
import { fieldsOf } from './reply-fields.js';

export function sentinelDiscovery(options: RedisOptions): Discovery {
  const { sentinelUsername: username, sentinelPassword: password, sentinelTLS: tls, updateSentinels } = options;
  const name = options.name ?? '';
  const discover = async (redis: Redis) =>
    updateSentinels === false ? [] : ((await redis.call('SENTINEL', 'sentinels', name).catch(() => [])) as unknown[]);
  return {
    title: 'the Sentinel',
    login: { username, password, tls },
    async ask(redis, address) {
      const refusal = (problem: string) => new Problem(`The server at ${formatAddress(address)} ${problem}.`, true);
      // Only the address is needed, so a user may lack the right to the rest. The epoch is read first, because an old
      // address under a new epoch would outrank the truth.
      const [state, master, others] = await Promise.all([
        redis.call('SENTINEL', 'master', name).catch(() => []),
        redis.call('SENTINEL', 'get-master-addr-by-name', name).catch((error: unknown) => {
          throw messageOf(error).startsWith('ERR unknown command') ? refusal('is not a Sentinel') : error;
        }) as Promise<[host: string, port: string] | null>,
        discover(redis),
      ]);
      if (!master) throw refusal(`watches no master with the name "${name}"`);
      return {
        master: { host: master[0], port: Number(master[1]) },
        epoch: Number(fieldsOf(state).get('config-epoch') ?? 0),
        peers: others
          .map(fieldsOf)
          .filter((peer) => !peer.get('flags')?.includes('disconnected'))
          .map((peer) => ({ host: peer.get('ip') ?? address.host, port: Number(peer.get('port')) })),
      };
    },
  };
}
