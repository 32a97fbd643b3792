import type { RedisOptions } from 'ioredis';
import { messageOf } from '../../errors.js';
import type { Discovery } from './discovery-client.js';
import { Problem } from './problem.js';
import { formatAddress } from './redis-url.js';

type Node = [host: string | null, port: number];
type Range = [first: number, last: number, master: Node, ...replicas: Node[]];

/** All keys of a prefix share a hash tag, so the master of that one slot is the only node that matters. */
export function clusterDiscovery({ username, password, tls }: RedisOptions, hashTag: string): Discovery {
  return {
    title: 'the Cluster node',
    login: { username, password, tls },
    async ask(redis, address) {
      const refusal = (problem: string) => new Problem(`The server at ${formatAddress(address)} ${problem}.`, true);
      const [state, slot, ranges] = await Promise.all([
        redis.cluster('INFO'),
        redis.cluster('KEYSLOT', hashTag),
        redis.call('CLUSTER', 'SLOTS') as Promise<Range[]>,
      ]).catch((error: unknown) => {
        const isSingle = /cluster support disabled|^ERR unknown command/.test(messageOf(error));
        throw isSingle ? refusal('is not a node of a Cluster') : error;
      });
      // So says a node that is cut off from the majority, whose idea of the master may be old.
      if (!state.includes('cluster_state:ok')) throw new Problem('it says that the Cluster is down');
      const master = ranges.find(([first, last]) => first <= slot && slot <= last)?.[2];
      if (!master) throw new Problem(`it knows no master for slot ${slot}`);
      if (master[0] === '?') throw refusal('prefers host names, but the master has no cluster-announce-hostname');
      // No host means the one that was asked. Redis says so with null, or with empty text.
      const addressOf = ([host, port]: Node) => ({ host: host === null || host === '' ? address.host : host, port });
      const peers = ranges.flatMap(([, , ...nodes]) => nodes).filter(([host]) => host !== '?');
      return { master: addressOf(master), epoch: 0, peers: peers.map(addressOf) };
    },
  };
}
